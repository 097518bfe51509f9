"""Nearby devices pool their LTE links over WiFi to stream video, by auction."""

__version__ = "0.2.0"
