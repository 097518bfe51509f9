"""Carries the node's messages to and from each peer."""
