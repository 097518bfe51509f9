"""Which bytes of the video are missing, ordered and overdue."""
