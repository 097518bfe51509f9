"""VLC in a process of its own, and the daemon's hold on it."""
