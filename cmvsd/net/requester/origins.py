"""URLs, and which of a resource's alternatives to try first."""

import time
from collections.abc import Iterable
from urllib.parse import quote, urlsplit

from yarl import URL

from cmvsd.media.presentation import MAX_URL_LENGTH
from cmvsd.net.channel.wire import is_host
from cmvsd.net.links import FetchError, Target
from cmvsd.node.common.recent import Recent
from cmvsd.node.contract.messages import Fault

MAX_SUSPECTS = 64
_SUSPECT_S = 60.0
_AS_WRITTEN = "%/:?@!$&'()*+,;=[]|"


def web_url(text: str) -> URL:
    """The URL with its path and query as they were written, since a signature may cover them."""
    try:
        parts, parsed = urlsplit(text), URL(text)
        if parsed.scheme in ("http", "https") and parsed.raw_host and parsed.port:
            url = URL.build(
                scheme=parsed.scheme,
                authority=parsed.raw_authority,
                path=quote(parts.path, _AS_WRITTEN, errors="surrogateescape"),
                query_string=quote(parts.query, _AS_WRITTEN, errors="surrogateescape"),
                encoded=True,
            )
            if len(str(url)) <= MAX_URL_LENGTH and url.host and is_host(str(url.raw_host)):
                return url
    except ValueError:
        pass
    raise FetchError(
        Fault.DENIED,
        f"cmvsd fetches only http and https URLs of up to {MAX_URL_LENGTH} characters, and the "
        "video leads to something else. Check its address.",
    )


def target_of(url: URL, *, may_be_private: bool) -> Target:
    """Of a `web_url`."""
    return Target(str(url.raw_host), url.port or 0, may_be_private)


class Origins:
    """Remembers the locations that failed lately, so that each segment need not find out anew."""

    def __init__(self) -> None:
        self._failed_at: Recent[str, float] = Recent(MAX_SUSPECTS)

    def ranked(self, urls: Iterable[str]) -> list[str]:
        """In the manifest's order, but with the suspects last, the latest of them at the end."""
        forgiven = time.monotonic() - _SUSPECT_S

        def failed_at(url: str) -> float:
            return max(forgiven, *(self._failed_at.get(p, forgiven) for p in _places(url)))

        return sorted(urls, key=failed_at)

    def failed(self, url: str, fault: Fault) -> None:
        host, folder = _places(url)
        place = folder if fault in (Fault.NOT_FOUND, Fault.DENIED) else host
        self._failed_at[place] = time.monotonic()


def _places(url: str) -> tuple[str, str]:
    steps = url.partition("?")[0].split("/")
    return "/".join(steps[:3]), "/".join(steps[:-1])
