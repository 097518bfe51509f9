"""How a message's field states its limit, for the decoder to enforce."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Within:
    """Inclusive bounds on a number, or on the length of a text or a tuple."""

    low: int
    high: int
