"""The colour and the shape of each place in a demo's cast, as the dashboard has them."""

from dataclasses import dataclass

# The dashboard's light colours, `--device-N` in page.css. White text can be read on each.
_COLOURS = (
    *("#1668dc", "#d96500", "#008f6b", "#c2318f", "#7245d9", "#9a7d00"),
    *("#00869e", "#cc3b2e", "#548a0b", "#3f4bb5", "#8c5a33", "#9b2fb5"),
)
# Circle, square, triangle, diamond, cross and inverted triangle, as in marks.js; then hollow.
_SHAPES = "\u25cf\u25a0\u25b2\u25c6\u271a\u25bc\u25cb\u25a1\u25b3\u25c7\u2719\u25bd"


@dataclass(frozen=True, slots=True)
class Look:
    colour: str
    shape: str


NOBODYS_LOOK = Look("#3b4456", "\u2605")  # grey with a star, for a clip that several devices show


def look_at(place: int) -> Look:
    return Look(_COLOURS[place % len(_COLOURS)], _SHAPES[place % len(_SHAPES)])
