"""Cookies on their way to yt-dlp and back, in the Netscape file that it reads and writes."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from urllib.parse import urlsplit

from cmvsd.node.contract.credentials import Access, Cookie, host_of, latest

MAX_JAR_BYTES = 2**20


def write_jar(jar: Path, access: Access, url: str) -> None:
    """With the `Cookie` header that the owner gave for this page."""
    host, secure = _jar_name(urlsplit(url).hostname or ""), str(url.startswith("https:")).upper()
    lines = (
        f"{host}\tFALSE\t/\t{secure}\t0\t{name}\t{value}\n"
        for name, value in _given(access, url).items()
    )
    jar.write_text("# Netscape HTTP Cookie File\n" + "".join(lines))


def read_jar(jar: Path, access: Access, url: str, video_urls: Sequence[str]) -> tuple[Cookie, ...]:
    """Those that the video's hosts would be sent. They may cross helpers in plain http, so the
    owner's own are left out.
    """
    given, hosts = _given(access, url), _hosts([*video_urls, url])
    wanted = {urlsplit(each).hostname or "" for each in video_urls}
    cookies = []
    with jar.open(errors="replace") as file:
        lines = file.read(MAX_JAR_BYTES).splitlines()
    for line in lines:
        columns = line.removeprefix("#HttpOnly_").split("\t")
        if len(columns) != 7 or columns[5] in given or not columns[6]:
            continue
        domain, _, path, secure, _, name, value = columns
        if domain.startswith(".") and "." in domain[1:] and not domain[-1].isdigit():
            host = domain if any(f".{each}".endswith(domain) for each in wanted) else None
        else:  # the file has no ports, so it is taken to be from the page's, if from its host
            own = domain.removeprefix(".")
            host = hosts.get(own) if own in map(_jar_name, wanted) else None
        if host and (cookie := Cookie(name, value, host, secure == "TRUE", path or "/")).is_valid():
            cookies.append(cookie)
    return latest(cookies)


def _given(access: Access, url: str) -> dict[str, str]:
    pieces = access.for_url(url).get("Cookie", "").replace("\t", " ").split(";")
    pairs = (piece.strip().partition("=") for piece in pieces)
    return {name: value for name, equals, value in pairs if name and equals}


def _hosts(urls: Iterable[str]) -> dict[str, str]:
    return {_jar_name(urlsplit(url).hostname or ""): host_of(url) for url in urls}


def _jar_name(host: str) -> str:
    """As Python's cookie jar writes it."""
    return host if "." in host else f"{host}.local"
