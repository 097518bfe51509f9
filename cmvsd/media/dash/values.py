"""The numbers in a manifest's attributes, read exactly."""

import re
from fractions import Fraction

from cmvsd.media.errors import MediaError, broken
from cmvsd.media.tracks.segments import OPEN_RANGE_BYTES, ByteRange
from cmvsd.media.tracks.timeline import Exact
from cmvsd.text import printable

_NUMBER = re.compile(r"[+-]?[0-9]{1,20}(\.[0-9]{0,30})?([eE][+-]?[0-9])?")
_RANGE = re.compile(r"\s*([0-9]{1,18})\s*-\s*([0-9]{0,18})\s*")
_AMOUNT = r"([0-9]{1,12}(?:[.,][0-9]{0,30})?|\.[0-9]{1,30})"
_DURATION = re.compile(
    f"P(?:{_AMOUNT}Y)?(?:{_AMOUNT}M)?(?:{_AMOUNT}W)?(?:{_AMOUNT}D)?(?:T(?:{_AMOUNT}H)?(?:{_AMOUNT}M)?(?:{_AMOUNT}S)?)?|{_AMOUNT}",
    re.IGNORECASE,
)
_DAY_S = 86_400
_UNITS_S = (365 * _DAY_S, 30 * _DAY_S, 7 * _DAY_S, _DAY_S, 3600, 60, 1, 1)


def number(text: str, name: str, least: int | None = 0) -> Exact:
    """The schema has integers throughout, but packagers also write "2.002"."""
    value: Exact
    if len(text) <= 20 and text.isdecimal():
        value = int(text)
    elif _NUMBER.fullmatch(text.strip()):
        value = Fraction(text)
    else:
        raise _bad(name, text, "a number")
    if least is not None and value < least:
        raise _bad(name, text, f"at least {least}")
    return value.numerator if value.denominator == 1 else value


def integer(text: str, name: str, least: int | None = 0) -> int:
    return int(number(text, name, least))


def seconds(text: str, name: str) -> Fraction | None:
    """An xs:duration such as "PT1H2M3.5S"; None for an absent attribute."""
    if not text:
        return None
    match = _DURATION.fullmatch(text)
    if not match:
        raise _bad(name, text, "a duration such as PT1M30S")
    amounts = zip(match.groups(), _UNITS_S, strict=True)
    return sum((Fraction(n.replace(",", ".")) * unit for n, unit in amounts if n), Fraction())


def byte_range(text: str, name: str) -> ByteRange | None:
    """A range such as "0-799", or "800-" for the rest of the file; None for an absent attribute."""
    if not text:
        return None
    if match := _RANGE.fullmatch(text):
        first = int(match[1])
        last = int(match[2]) if match[2] else first + OPEN_RANGE_BYTES - 1
        if first <= last:
            return first, last
    raise _bad(name, text, "a byte range such as 0-799")


def _bad(name: str, text: str, expected: str) -> MediaError:
    return broken(f"{name} is '{printable(text, 40)}', where it should be {expected}")
