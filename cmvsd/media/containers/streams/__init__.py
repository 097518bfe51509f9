"""Reading MPEG-TS and packed audio, which have no index and may be cut anywhere."""
