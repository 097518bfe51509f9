"""The URL templates of a SegmentTemplate (ISO/IEC 23009-1, 5.3.9.4.4)."""

import re

from cmvsd.media.errors import broken
from cmvsd.media.presentation import MAX_URL_LENGTH
from cmvsd.text import printable

_IDENTIFIER = re.compile(r"\$(?:(\w+)(?:%(\d{0,3})([diuxXo]))?)?\$", re.ASCII)


class Template:
    """A template with its Representation filled in, and only $Number$ and $Time$ left."""

    __slots__ = ("_format",)

    def __init__(self, text: str, representation_id: str, bandwidth: int) -> None:
        if len(text) > MAX_URL_LENGTH:
            raise broken(f"a URL template is over {MAX_URL_LENGTH} characters long")
        pieces = []
        position = 0
        for match in _IDENTIFIER.finditer(text):
            pieces.append(_literal(text[position : match.start()]))
            position = match.end()
            name, width, conversion = match.groups("")
            spec = f"0{int(width or 1)}{conversion if conversion in ('x', 'X', 'o') else 'd'}"
            if not name:
                pieces.append("$")
            elif name == "RepresentationID":
                pieces.append(_literal(representation_id))
            elif name == "Bandwidth":
                pieces.append(format(bandwidth, spec))
            elif name in ("Number", "Time"):
                pieces.append(f"{{{name}:{spec}}}")
            else:
                raise broken(f"a URL template has the unknown identifier ${printable(name, 40)}$")
        self._format = "".join([*pieces, _literal(text[position:])])

    def expand(self, number: int, time: int) -> str:
        return self._format.format(Number=number, Time=time)


def _literal(text: str) -> str:
    return text.replace("{", "{{").replace("}", "}}")
