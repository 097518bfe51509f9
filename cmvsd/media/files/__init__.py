"""Plain MP4 and WebM files, cut at key frames into ranges that are bought like segments."""
