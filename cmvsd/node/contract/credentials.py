"""The headers and cookies that go with one video's requests, and where each of them may go.

The viewer keeps them, and each job carries its own. A helper keeps none, so it cannot mix two
viewers', and one video's never meet another's.
"""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Annotated, Self
from urllib.parse import urlsplit

from cmvsd.errors import UsageError
from cmvsd.node.contract.limits import Within
from cmvsd.text import printable

MAX_HEADERS = 16
MAX_COOKIES = 32
MAX_VALUE_LENGTH = 8192  # what common servers take in one line
MAX_TOTAL_LENGTH = 32 * 1024  # of the headers, and again of the cookies
ANY_HOST = "*"

Name = Annotated[str, Within(1, 256)]
Value = Annotated[str, Within(0, MAX_VALUE_LENGTH)]
Host = Annotated[str, Within(1, 300)]

_NAME = re.compile(r"[\w!#$%&'*+.^`|~-]{1,256}", re.ASCII)
_COOKIE_NAME = re.compile("[ -:<>-~]{1,256}")  # all but ; and =, as in PHP's "user[id]"
_VALUE = re.compile(f"[\t -~]{{0,{MAX_VALUE_LENGTH}}}")
_RESERVED = re.compile(
    "host|connection|keep-alive|upgrade|te|trailer|transfer-encoding|expect|range|accept-encoding"
    "|(content|if|proxy)-.*|x-(forwarded-host|original-url|rewrite-url|(http-)?method(-override)?)"
)
DESCRIPTIVE = ("referer", "origin", "user-agent", "accept", "accept-language")
_LOGINS = ("authorization", "cookie")


@dataclass(frozen=True, slots=True)
class Header:
    name: Name
    value: Value = field(repr=False)
    host: Host  # as `host_of` gives it, or ANY_HOST
    secure: bool  # for https alone

    def is_valid(self) -> bool:
        return _objection(self.name, self.value) is None


@dataclass(frozen=True, slots=True)
class Cookie:
    name: Name
    value: Value = field(repr=False)  # empty deletes it
    host: Host  # with a dot in front, that domain and all under it
    secure: bool
    path: Annotated[str, Within(1, 4096)] = field(repr=False)

    def is_valid(self) -> bool:
        return (
            bool(_COOKIE_NAME.fullmatch(self.name) and _VALUE.fullmatch(self.value))
            and ";" not in self.value
            and len(self.host) <= 300
            and len(self.path) <= 4096
            and (self.host + self.path).isascii()
        )


Cookies = Annotated[tuple[Cookie, ...], Within(0, MAX_COOKIES)]


@dataclass(frozen=True, slots=True)
class Credentials:
    headers: Annotated[tuple[Header, ...], Within(0, MAX_HEADERS)] = ()
    cookies: Cookies = ()

    def may_be_private(self, url: str) -> bool:
        """Whether this device's own request for it may go to a private address."""
        return False

    def for_url(self, url: str) -> dict[str, str]:
        """The headers of one request. Each hop of a redirect is judged by itself."""
        sent = {header.name: header.value for header in self.headers if _goes_to(header, url)}
        path = urlsplit(url).path or "/"
        pairs = [sent.pop(name) for name in list(sent) if name.lower() == "cookie"]
        pairs += (
            f"{cookie.name}={cookie.value}"
            for cookie in sorted(self.cookies, key=lambda cookie: -len(cookie.path))
            if _goes_to(cookie, url) and f"{path}/".startswith(cookie.path.rstrip("/") + "/")
        )
        return sent | {"Cookie": "; ".join(pairs)} if pairs else sent

    def with_cookies(self, cookies: Iterable[Cookie]) -> Self:
        jar = latest((*self.cookies, *cookies))
        return replace(self, cookies=tuple(cookie for cookie in jar if cookie.value))


@dataclass(frozen=True, slots=True)
class Access(Credentials):
    """A viewer's own view of them, with what no peer is told."""

    private_host: str | None = None  # the one that may have a private address, or ANY_HOST

    @classmethod
    def granted(cls, url: str, headers: Mapping[str, str]) -> "Access":
        """For a URL and headers that the owner gave. Raises UsageError."""
        check_headers(headers)
        return cls(private_host=host_of(url)).with_headers(url, headers)

    def with_headers(self, url: str, headers: Mapping[str, str]) -> Self:
        """With those for this URL that may be sent, are new, and that the limits have room for."""
        kept = list(self.headers)
        for name, value in headers.items():
            anywhere = name.lower() in DESCRIPTIVE
            scope = (ANY_HOST, False) if anywhere else (host_of(url), url.startswith("https:"))
            header = Header(name, value.strip(), *scope)
            known = any((h.name.lower(), h.host) == (name.lower(), header.host) for h in kept)
            length = sum(len(each.value) for each in (*kept, header))
            fits = len(kept) < MAX_HEADERS and length <= MAX_TOTAL_LENGTH
            if header.is_valid() and fits and not known:
                kept.append(header)
        return replace(self, headers=tuple(kept))

    @property
    def has_login(self) -> bool:
        return any(header.name.lower() in _LOGINS for header in self.headers)

    def may_be_private(self, url: str) -> bool:
        return self.private_host in (ANY_HOST, host_of(url))

    def for_helper(self, *, with_login: bool) -> Credentials:
        shown = (h for h in self.headers if with_login or h.name.lower() not in _LOGINS)
        return Credentials(tuple(shown), self.cookies)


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
