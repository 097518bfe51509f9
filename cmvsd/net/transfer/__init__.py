"""Moves a download across the WiFi, from its helper to its viewer."""
