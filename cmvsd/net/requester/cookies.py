"""The cookies that an answer sets (RFC 6265, 5.2 and 5.3).

They last as long as their video. One that the origin lets expire is sent all the same, and its
refusal then renews it like any other token.
"""

import contextlib
from email.utils import parsedate_to_datetime

import aiohttp

from cmvsd.node.contract.credentials import MAX_COOKIES, Cookie, host_of


def cookies_set_by(response: aiohttp.ClientResponse) -> list[Cookie]:
    lines = response.headers.getall("Set-Cookie", [])[-MAX_COOKIES:]
    return [cookie for line in lines if (cookie := _parse(line, response)) and cookie.is_valid()]


def _parse(line: str, response: aiohttp.ClientResponse) -> Cookie | None:
    """By hand, since a token must go back exactly as it came, and `http.cookies` requotes it."""
    (name, equals, value), *rest = (piece.partition("=") for piece in line.split(";"))
    attributes = {key.strip().lower(): text.strip() for key, _, text in rest}
    url = response.url
    host = host_of(str(url))
    domain = attributes.get("domain", "").lower().removeprefix(".")
    if domain and not f".{url.raw_host}".endswith(f".{domain}"):
        return None
    if "." in domain and not domain[-1].isdigit():  # neither a top-level domain nor an address
        host = f".{domain}"
    path = attributes.get("path", "")
    if not path.startswith("/"):
        path = url.raw_path.rpartition("/")[0] or "/"
    if _is_deletion(attributes, response.headers.get("Date", "")):
        value = ""
    cookie = Cookie(name.strip(), value.strip(), host, "secure" in attributes, path)
    return cookie if equals else None


def _is_deletion(attributes: dict[str, str], date: str) -> bool:
    """Judged by the origin's own date, since this device's may be wrong."""
    with contextlib.suppress(KeyError, ValueError):
        return int(attributes["max-age"]) <= 0
    with contextlib.suppress(KeyError, ValueError, TypeError, OverflowError):
        return parsedate_to_datetime(attributes["expires"]) <= parsedate_to_datetime(date)
    return False
