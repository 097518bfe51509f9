"""Tracks and their segments, whatever the format of the manifest that named them."""
