"""HLS (RFC 8216): its playlists, and the video that they describe."""
