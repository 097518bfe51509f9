"""Reads and writes MP4, WebM and MPEG-TS."""
