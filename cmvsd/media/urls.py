"""Resolving and checking the URLs that a manifest names."""

import re
from collections.abc import Iterable
from urllib.parse import urlsplit

from cmvsd.media.errors import MediaError
from cmvsd.media.presentation import MAX_URL_LENGTH, MAX_URLS
from cmvsd.text import printable, redact_urls

# RFC 3986, appendix B. Each part keeps its delimiter, since an empty query differs from none.
_PARTS = re.compile(r"([A-Za-z][A-Za-z0-9+.-]*:)?(//[^/?#]*)?([^?#]*)(\?[^#]*)?")
_SCHEME = re.compile(r"[A-Za-z][A-Za-z0-9+.-]{0,15}://")


def check_url(url: str) -> str:
    """The URL as it is to be requested, if it is one that cmvsd may request."""
    url = url.strip()
    if len(url) > MAX_URL_LENGTH:
        raise MediaError(f"The URL is over {MAX_URL_LENGTH} characters long. Use a shorter one.")
    if fault := _fault(url):
        raise MediaError(
            f"'{shown_url(url)}' {fault}. Give the http:// or https:// URL of a video."
        )
    scheme, _, rest = url.partition("#")[0].partition(":")
    return f"{scheme.lower()}:{rest}"


def shown_url(url: str) -> str:
    """Its host and file name, and no token, even where it holds a space or lacks its scheme."""
    url = re.sub(r"\s", "%20", url.partition("?")[0])
    if _SCHEME.match(url):
        return printable(redact_urls(url), 100)
    return printable(redact_urls(f"x://{url}").removeprefix("x://").replace("%20", " "), 100)


def _fault(url: str) -> str | None:
    if not url.isprintable():
        return "holds a control character"
    try:
        parts = urlsplit(url)
        port = parts.port
    except ValueError:
        return "has a malformed host or port"
    if parts.scheme not in ("http", "https"):
        return "is not a web address"
    if not parts.hostname or port == 0 or " " in parts.netloc or "\\" in parts.netloc:
        return "has a malformed host or port"
    return None


def is_fetchable(url: str) -> bool:
    return len(url) <= MAX_URL_LENGTH and _fault(url) is None


def resolve(base: str, reference: str) -> str:
    """RFC 3986, 5.2, less the fragment.

    Unlike `urljoin`, this keeps the empty folders in "a//b", which signed URLs depend on.
    """
    scheme, host, path, query = _split(reference)
    base_scheme, base_host, base_path, base_query = _split(base)
    if not (scheme or host):
        host = base_host
        if not path:
            return base_scheme + host + base_path + (query or base_query)
        if not path.startswith("/"):
            path = (base_path[: base_path.rfind("/") + 1] or ("/" if host else "")) + path
    return (scheme or base_scheme) + host + _without_dots(path) + query


def alternatives(bases: Iterable[str], references: Iterable[str]) -> tuple[str, ...]:
    """Each reference against each base, best first and without repeats."""
    bases = tuple(bases)
    urls = dict.fromkeys(resolve(base, reference) for reference in references for base in bases)
    if any(len(url) > MAX_URL_LENGTH for url in urls):
        raise MediaError(
            f"The manifest names a URL of over {MAX_URL_LENGTH} characters. Try another video."
        )
    return tuple(urls)[:MAX_URLS]


def with_query_of(source: str, url: str) -> str:
    """`url` with the query of `source` added, unless that would hand it to another origin."""
    scheme, host, _, token = _split(source)
    to_scheme, to_host, _, query = _split(url)
    if len(token) < 2 or (scheme + host).lower() != (to_scheme + to_host).lower():
        return url
    named = {pair.partition("=")[0] for pair in query[1:].split("&")}
    added = [pair for pair in token[1:].split("&") if pair.partition("=")[0] not in named]
    return url + ("&" if query else "?") + "&".join(added) if added else url


def _split(url: str) -> tuple[str, ...]:
    parts = _PARTS.match(url)
    assert parts  # every part is optional
    return parts.groups("")


def _without_dots(path: str) -> str:
    if "/." not in path:
        return path
    root, *names = path.split("/")
    kept: list[str] = []
    for name in names:
        if name == "..":
            del kept[-1:]
        elif name != ".":
            kept.append(name)
    if names[-1] in (".", ".."):
        kept.append("")
    return "/".join([root, *kept])
