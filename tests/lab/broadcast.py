"""The demo's live origin, for a synthetic clip at bitrates that would be costly to encode."""

from cmvsd.demo.broadcast import broadcast

__all__ = ["broadcast"]
