"""Subtitles: which pieces a track has, and the plain, timed text in each."""
