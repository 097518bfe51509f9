"""The Vickrey-score auction: who wins a link's next downloads, and at what price.

The paper's Example 1, where three bidders compete for four segments:

>>> clear({"1": [8, 7, 5, 2], "2": [9, 6, 3, 2], "3": [4, 4, 3, 1]}, k=4)
{'1': Award(count=2, damage=8), '2': Award(count=2, damage=9)}

To bid by a rule of your own, subclass `Valuation`, as docs/reference/valuations.md shows.
"""

from cmvsd.auction.clearing import Award, clear, displaced
from cmvsd.auction.market import Offer, Outlook, Pick, Rival, Row, Want
from cmvsd.auction.valuation import NoBid, Valuation

__all__ = [
    "Award",
    "NoBid",
    "Offer",
    "Outlook",
    "Pick",
    "Rival",
    "Row",
    "Valuation",
    "Want",
    "clear",
    "displaced",
]
