"""Has VLC's own demuxers read a raw source, from bytes that the daemon supplies."""
