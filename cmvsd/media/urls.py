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
_START = re.compile(r"(?:^|&)t=(?:npt:)?((?:[0-9]{1,6}:){0,2}[0-9]{1,9}(?:\.[0-9]*)?)(?:[,&]|$)")
# Any other character is percent-encoded as it is sent, a wide space and a joiner too (RFC 3987).
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]")


def check_url(url: str) -> str:
    """Returns the URL, if cmvsd may request it. Its fragment stays, since a page may need it."""
    url = url.strip()
    if len(url) > MAX_URL_LENGTH:
        raise MediaError(f"The URL is over {MAX_URL_LENGTH} characters long. Use a shorter one.")
    if fault := _fault(url):
        raise MediaError(
            f"'{shown_url(url)}' {fault}. Give the http:// or https:// URL of a video."
        )
    scheme, _, rest = url.partition(":")
    return f"{scheme.lower()}:{rest}"


def start_in_fragment(url: str) -> float | None:
    """Returns the seconds of "#t=90" or "#t=1:30" (Media Fragments URI 1.0, 4.2.1)."""
    start = _START.search(url.partition("#")[2])
    if start is None:
        return None
    figures = reversed(start[1].split(":"))
    return sum((float(figure) * 60.0**place for place, figure in enumerate(figures)), 0.0)


def shown_url(url: str) -> str:
    """Its host and file name, and no token, even where it holds a space or lacks its scheme."""
    url = re.sub(r"\s", "%20", url.partition("?")[0])
    if _SCHEME.match(url):
        return printable(redact_urls(url), 100)
    return printable(redact_urls(f"x://{url}").removeprefix("x://").replace("%20", " "), 100)


def _fault(url: str) -> str | None:
    if _CONTROL.search(url):
        return "holds a control character"
    try:
        parts = urlsplit(url)
        port = parts.port
    except ValueError:
        return "has a malformed host or port"
    if parts.scheme not in ("http", "https"):
        return "is not a web address"
    odd_host = not parts.netloc.isprintable() or " " in parts.netloc or "\\" in parts.netloc
    if not parts.hostname or port == 0 or odd_host:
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
