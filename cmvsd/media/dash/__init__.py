"""Turns a DASH manifest (ISO/IEC 23009-1) into neutral tracks and segments."""
