"""The output that serves the video as HLS (RFC 8216), to the remote or to any player."""
