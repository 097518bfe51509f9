"""Turns segments into the streams that VLC is fed."""
