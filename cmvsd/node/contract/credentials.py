"""The headers and cookies that go with one video's requests, and where each of them may go.

They never leave the viewer but inside its own requests. Over plain http a helper can read those, so
there the secrets that the owner typed are left out.
"""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Self
from urllib.parse import urlsplit

from cmvsd.errors import UsageError
from cmvsd.text import printable

MAX_HEADERS = 16
MAX_COOKIES = 32
MAX_VALUE_LENGTH = 8192  # what common servers take in one line
MAX_TOTAL_LENGTH = 32 * 1024  # of the headers, and again of the cookies
ANY_HOST = "*"

_NAME = re.compile(r"[\w!#$%&'*+.^`|~-]{1,256}", re.ASCII)
_COOKIE_NAME = re.compile("[ -:<>-~]{1,256}")  # all but ; and =, as in PHP's "user[id]"
_VALUE = re.compile(f"[\t -~]{{0,{MAX_VALUE_LENGTH}}}")
_RESERVED = re.compile(
    "host|connection|keep-alive|upgrade|te|trailer|transfer-encoding|expect|range|accept-encoding"
    "|(content|if|proxy)-.*|x-(forwarded-host|original-url|rewrite-url|(http-)?method(-override)?)"
)
DESCRIPTIVE = ("referer", "origin", "user-agent", "accept", "accept-language")
_URL_LOGIN = re.compile(r"^(\w+://)[^/?#]*@")


@dataclass(frozen=True, slots=True)
class Header:
    name: str
    value: str = field(repr=False)
    host: str  # as `host_of` gives it, or ANY_HOST
    secure: bool  # for https alone
    secret: bool = False  # the owner typed it, and it is not one of those that go to every host

    def is_valid(self) -> bool:
        return _objection(self.name, self.value) is None


@dataclass(frozen=True, slots=True)
class Cookie:
    name: str
    value: str = field(repr=False)  # empty deletes it
    host: str  # with a dot in front, that domain and all under it
    secure: bool
    path: str = field(repr=False)

    def is_valid(self) -> bool:
        return (
            bool(_COOKIE_NAME.fullmatch(self.name) and _VALUE.fullmatch(self.value))
            and ";" not in self.value
            and len(self.host) <= 300
            and len(self.path) <= 4096
            and (self.host + self.path).isascii()
        )


@dataclass(frozen=True, slots=True)
class Access:
    headers: tuple[Header, ...] = ()
    cookies: tuple[Cookie, ...] = ()
    private_host: str | None = None  # the one that may have a private address, or ANY_HOST
    discreet: bool = False  # plain http is read by a helper that is not trusted with secrets

    @classmethod
    def granted(cls, url: str, headers: Mapping[str, str]) -> Self:
        """For a URL and headers that the owner gave. Raises UsageError."""
        check_headers(headers)
        return cls(private_host=host_of(url)).with_headers(url, headers, typed=True)

    def with_headers(self, url: str, headers: Mapping[str, str], *, typed: bool = False) -> Self:
        """With those for this URL that may be sent, are new, and that the limits have room for."""
        kept = list(self.headers)
        for name, value in headers.items():
            if name.lower() in DESCRIPTIVE:
                header = Header(name, value.strip(), ANY_HOST, secure=False)
            else:
                secret = typed or name.lower() == "authorization"  # yt-dlp repeats a URL's login
                header = Header(name, value.strip(), host_of(url), url.startswith("https:"), secret)
            known = any((h.name.lower(), h.host) == (name.lower(), header.host) for h in kept)
            length = sum(len(each.value) for each in (*kept, header))
            fits = len(kept) < MAX_HEADERS and length <= MAX_TOTAL_LENGTH
            if header.is_valid() and fits and not known:
                kept.append(header)
        return replace(self, headers=tuple(kept))

    def with_cookies(self, cookies: Iterable[Cookie]) -> Self:
        jar = latest((*self.cookies, *cookies))
        return replace(self, cookies=tuple(cookie for cookie in jar if cookie.value))

    def may_be_private(self, url: str) -> bool:
        """Whether a request for it over the own uplink may go to a private address."""
        return self.private_host in (ANY_HOST, host_of(url))

    def is_overheard(self, url: str) -> bool:
        """Whether a request for it must hold no secret."""
        return self.discreet and not url.startswith("https:")

    def withholds(self, url: str) -> bool:
        """Whether a request for it goes without something that the owner gave for it."""
        if not self.is_overheard(url):
            return False
        has_secret = any(header.secret and _goes_to(header, url) for header in self.headers)
        return has_secret or without_login(url) != url

    def for_url(self, url: str) -> dict[str, str]:
        """The headers of one request. Each hop of a redirect is judged by itself."""
        headers = [header for header in self.headers if _goes_to(header, url)]
        if self.is_overheard(url):
            # A Referer may be the very URL that the owner typed.
            sent = {h.name: without_login(h.value) for h in headers if not h.secret}
        else:
            sent = {header.name: header.value for header in headers}
        path = urlsplit(url).path or "/"
        pairs = [sent.pop(name) for name in list(sent) if name.lower() == "cookie"]
        pairs += (
            f"{cookie.name}={cookie.value}"
            for cookie in sorted(self.cookies, key=lambda cookie: -len(cookie.path))
            if _goes_to(cookie, url) and f"{path}/".startswith(cookie.path.rstrip("/") + "/")
        )
        return sent | {"Cookie": "; ".join(pairs)} if pairs else sent


def without_login(url: str) -> str:
    """The URL without any `user:password@`. Other text is returned as it is."""
    return _URL_LOGIN.sub(r"\1", url)


def host_of(url: str) -> str:
    """In ASCII, and with its port unless that is the scheme's own."""
    parts = urlsplit(url)
    host = parts.hostname or ""
    if not host.isascii():
        host = ".".join(_ascii_label(label) for label in host.split("."))
    usual = parts.port in (None, 443 if parts.scheme == "https" else 80)
    return (host if usual else f"{host} port {parts.port}")[:300]


def latest(cookies: Iterable[Cookie]) -> tuple[Cookie, ...]:
    """The last of each name and scope, and of those the newest that the limits have room for."""
    jar: dict[tuple[str, str, str], Cookie] = {}
    room = MAX_TOTAL_LENGTH
    for cookie in reversed(list(cookies)):
        key = (cookie.name, cookie.host, cookie.path)
        length = len(cookie.value) + sum(map(len, key))
        if key not in jar and len(jar) < MAX_COOKIES and length <= room:
            jar[key], room = cookie, room - length
    return tuple(reversed(jar.values()))


def check_headers(headers: Mapping[str, str]) -> None:
    """Raises UsageError, which never quotes a value."""
    if len(headers) > MAX_HEADERS or sum(map(len, headers.values())) > MAX_TOTAL_LENGTH:
        raise UsageError(
            f"Give at most {MAX_HEADERS} headers, with {MAX_TOTAL_LENGTH:,} characters in all."
        )
    if len({name.lower() for name in headers}) < len(headers):
        raise UsageError("A header is given twice. Give it once, with its values joined.")
    for name, value in headers.items():
        if objection := _objection(name, value):
            raise UsageError(objection)


def _objection(name: str, value: str) -> str | None:
    if not _NAME.fullmatch(name):
        return 'A header\'s name is malformed. Write it as in "Referer: https://example.com/".'
    if _RESERVED.fullmatch(name.lower()):
        return (
            f"The header {printable(name, 40)} would change where a request goes, or how it and "
            "its answer are framed. Leave it out."
        )
    if not _VALUE.fullmatch(value):
        return (
            f"The header {printable(name, 40)} must be one line of ASCII text, of at most "
            f"{MAX_VALUE_LENGTH:,} characters. Remove any line break, and percent-encode the rest."
        )
    return None


def _goes_to(credential: Header | Cookie, url: str) -> bool:
    if credential.secure and not url.startswith("https:"):
        return False
    if credential.host.startswith("."):
        return f".{urlsplit(url).hostname}".endswith(credential.host)
    return credential.host in (ANY_HOST, host_of(url))


def _ascii_label(label: str) -> str:
    return label if label.isascii() else "xn--" + label.encode("punycode").decode()
