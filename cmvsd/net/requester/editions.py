"""What an answer says of its file: which bytes these are, and of which edition (RFC 9110)."""

import email.utils
import re
import time
from dataclasses import dataclass

import aiohttp

from cmvsd.media.presentation import Edition

_CONTENT_RANGE = re.compile(  # 14.4
    r"(?i)\s*bytes[ =]\s*([0-9]{1,19})-([0-9]{1,19})(?:/([0-9]{1,18})\s*|/.*)?"
)
_UNSATISFIED_RANGE = re.compile(r"(?i)\s*bytes[ =]\s*\*/([0-9]{1,18})\s*")
_MAX_VALIDATOR_LENGTH = 1024
_MAX_DATE_S = 2**38
_AGE = re.compile(r"[0-9]{1,10}")
_FRESH_S = 3  # a date that is cut to the second, and its way here


@dataclass(frozen=True, slots=True)
class ContentRange:
    first: int
    last: int
    file_bytes: int | None

    @property
    def size_bytes(self) -> int:
        return self.last - self.first + 1


def content_range(response: aiohttp.ClientResponse) -> ContentRange | None:
    """Returns that of a 206, unless it is missing or makes no sense."""
    stated = _CONTENT_RANGE.fullmatch(response.headers.get("Content-Range", ""))
    if response.status != 206 or stated is None or int(stated[1]) > int(stated[2]):
        return None
    return ContentRange(int(stated[1]), int(stated[2]), int(stated[3]) if stated[3] else None)


def size_in_refusal(response: aiohttp.ClientResponse) -> int | None:
    """Returns the file's size, if a 416 gives it (15.5.17)."""
    stated = _UNSATISFIED_RANGE.fullmatch(response.headers.get("Content-Range", ""))
    return int(stated[1]) if stated else None


def strong_validator(response: aiohttp.ClientResponse) -> str:
    """Returns what changes whenever any byte of the file does, or nothing (8.8.1).

    A date of modification is strong only if it is a second or more before the answer's (8.8.2.2).
    """
    tag = response.headers.get("ETag", "").strip()
    if len(tag) > _MAX_VALIDATOR_LENGTH:
        return ""
    if _is_strong(tag):
        return tag
    modified_s = date_of(response, "Last-Modified")
    if 0 < modified_s < date_of(response):
        return f"{modified_s} {tag}"
    return ""


def edition_of(response: aiohttp.ClientResponse) -> Edition:
    """A date is left out unless it is strong, since some origins give the present as one."""
    modified_s = date_of(response, "Last-Modified")
    tag = response.headers.get("ETag", "").strip()[:_MAX_VALIDATOR_LENGTH]
    return Edition(tag, modified_s if modified_s < date_of(response) else 0)


def is_broadcast(response: aiohttp.ClientResponse) -> bool:
    """Icecast and Shoutcast name their station. Any length or range that they state is made up."""
    return any(name.lower().startswith("icy-") for name in response.headers)


def edition_marks(response: aiohttp.ClientResponse) -> tuple[str, ...]:
    """Returns what two answers from one edition have in common, whether or not it is strong."""
    tag = response.headers.get("ETag", "").strip()
    if _is_strong(tag):
        return (tag,)
    return tag, response.headers.get("Last-Modified", "")


def date_of(response: aiohttp.ClientResponse, header: str = "Date") -> int:
    """Returns it in seconds since 1970, or 0."""
    try:
        date = email.utils.parsedate_tz(response.headers.get(header, "")[:64])
        return min(max(0, email.utils.mktime_tz(date)), _MAX_DATE_S) if date else 0
    except (ValueError, OverflowError):
        return 0


def origin_time_s(response: aiohttp.ClientResponse) -> int:
    """Returns the present by the server's clock, or 0. A Pi has no date of its own to go by.

    A cached answer's Date is old by its Age (RFC 9111, 4.2.3). But some caches write a new Date
    beside the Age. That shows where the device's clock agrees with it, which no wrong clock does.
    """
    date_s = date_of(response)
    age = _AGE.fullmatch(response.headers.get("Age", "").strip())
    if not date_s or age is None or abs(time.time() - date_s) <= _FRESH_S:
        return date_s
    return date_s + int(age[0])


def _is_strong(tag: str) -> bool:
    return tag != "" and not tag.startswith("W/")  # 8.8.3
