"""A large document, such as a film's index, fetched as ranges over all links at once."""

from dataclasses import dataclass, field, replace

from cmvsd.auction.market import Offer
from cmvsd.auction.turns import SLIP_S, lot_bytes
from cmvsd.media.presentation import Body, Role
from cmvsd.node.buying.lots.ranges import PartRanges
from cmvsd.node.common.context import Context
from cmvsd.node.contract.credentials import Cookie
from cmvsd.node.contract.events import DocumentWanted

MIN_DIVIDED_BYTES = 128 * 1024  # a smaller one is mostly round trips
LOTS_AT_ONCE = 2  # on one link: errands do not queue, so the second hides the first's round trip


@dataclass(slots=True)
class Divided:
    ranges: PartRanges
    left_out: set[str] = field(default_factory=set)  # the links that have failed it
    cookies: tuple[Cookie, ...] = ()

    def body(self, context: Context) -> Body:
        """Joins and checks the complete document. Raises MediaError."""
        data = context.unpack(self.ranges.part, self.ranges.chunks(), b"")
        return replace(self.ranges.pieces[0].body, data=data)


def divide(wanted: DocumentWanted) -> Divided | None:
    """Only a range of a finished file is divided, since a playlist may change at any time."""
    part = wanted.part
    if (
        part.role is not Role.INDEX
        or part.resource.byte_range is None
        or wanted.link
        or wanted.aside
    ):
        return None
    ranges = PartRanges(part, 0, divisible=True)
    return Divided(ranges) if ranges.size_bytes >= MIN_DIVIDED_BYTES else None


def errand_bytes(link: Offer, left_bytes: int, pool_mbps: float) -> int:
    """Returns how much of what is left a link should take next: none, if it would end last."""
    size_bytes = lot_bytes(link, left_bytes, buffer_s=0.0)
    together_s = left_bytes * 8e-6 / pool_mbps
    return size_bytes if link.transfer_s(size_bytes) <= together_s + SLIP_S else 0
