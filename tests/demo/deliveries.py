"""Segments for a demo's recording."""

from cmvsd.demo.recording import Delivery, Share


def delivery(viewer, **megabytes):
    """Returns a segment of 1 Mbps, for which each peer was paid a tenth of a credit a megabyte."""
    shares = tuple(
        Share(helper, size * 1_000_000, 0.0 if helper == viewer else size / 10)
        for helper, size in megabytes.items()
    )
    size_bytes = sum(share.size_bytes for share in shares)
    price = sum(share.price for share in shares)
    return Delivery(1, viewer, shares[0].helper, 0, 1.0, size_bytes, price, False, shares)
