"""Plays a raw source: holds its bytes, hands VLC those that it wants, and follows its reading."""
