"""The errors that an origin's answers lead to."""

import ssl
import time
from email.utils import parsedate_to_datetime

import aiohttp

from cmvsd.media.errors import MediaError, NotAManifestError
from cmvsd.media.presentation import Role
from cmvsd.net.links import FetchError, broken_error
from cmvsd.node.contract.messages import Fault

MAX_RETRY_S = 600.0
_NOT_YET_VALID, _EXPIRED = 9, 10  # OpenSSL's verification results
_MEDIA_SUFFIXES = (".mpd", ".m3u8", ".m3u", ".mp4", ".m4a", ".mov", ".webm", ".mkv", ".ts", ".mp3")


class ThrottledError(FetchError):
    """An answer that servers give to requests that are too many at once, or too close together."""


def status_error(response: aiohttp.ClientResponse, role: Role) -> FetchError:
    status, host = response.status, response.url.host
    if status == 401:
        detail = f"{host} asks for a login (HTTP 401). Check the one in the URL or in --header."
        return FetchError(Fault.DENIED, detail)
    # Sites turn programs away with any status, and yt-dlp passes for a browser or asks their API.
    may_be_page = role is Role.MANIFEST and response.url.suffix.lower() not in _MEDIA_SUFFIXES
    instead = Role.PAGE if may_be_page else None
    # A page that says "too many requests" to the first one means the program, and no pause helps.
    turned_away = may_be_page and status == 429 and response.content_type == "text/html"
    if status in (404, 410, 416):
        detail = f"{host} does not have this file (HTTP {status}). Check the URL."
        return FetchError(Fault.NOT_FOUND, detail, instead=instead)
    if (status in (408, 425, 429) or status >= 500) and not turned_away:
        detail = f"{host} is busy or out of order (HTTP {status}). Try again later."
        kind = ThrottledError if status in (429, 503) else FetchError
        return kind(Fault.BUSY, detail, _retry_after_s(response), instead)
    return FetchError(
        Fault.DENIED,
        f"{host} refused the request (HTTP {status}). The URL may have expired, serve only some "
        "addresses, or need a --header.",
        instead=instead,
    )


def transport_error(error: Exception, host: str) -> FetchError:
    if isinstance(error, TimeoutError):
        return FetchError(Fault.LINK, f"{host} did not answer in time. Check the uplink.")
    if isinstance(error, ValueError):
        return FetchError(Fault.DENIED, f"The address of a file on {host} is malformed. Check it.")
    if isinstance(error, aiohttp.ClientResponseError):
        return FetchError(Fault.DENIED, f"{host} did not answer in HTTP. Check the URL.")
    return broken_error(host)


def tls_error(error: ssl.SSLError, host: str) -> FetchError:
    return FetchError(Fault.TLS, _tls_detail(error, host))


def forged_error(host: str) -> FetchError:
    return FetchError(
        Fault.FORGED,
        f"Bytes from {host} were changed on their way, and are not played. Check that helper.",
    )


def withheld_error(error: FetchError) -> FetchError:
    """The same refusal, of a request that went without the owner's secrets."""
    remedy = (
        "Over plain http a helper is not given your login or headers. Use https, or trust helpers "
        "with viewer.share_login = true."
    )
    return FetchError(error.fault, f"{error} {remedy}", error.retry_s, error.instead)


def media_error(error: MediaError) -> FetchError:
    instead = error.instead if isinstance(error, NotAManifestError) else None
    return FetchError(Fault.NOT_MEDIA, str(error), instead=instead)


def _tls_detail(error: ssl.SSLError, host: str) -> str:
    clock = f"this device's clock, which says {time.strftime('%Y-%m-%d')}"
    if not isinstance(error, ssl.SSLCertVerificationError):
        return f"Cannot set up TLS with {host}. Check that it serves https, and check {clock}."
    if error.verify_code in (_NOT_YET_VALID, _EXPIRED):
        return f"The certificate of {host} is not valid on this date. Check {clock}."
    return (
        f"The certificate of {host} is not trusted ({error.verify_message.rstrip('.')}). "
        f"Check that the network needs no login, and check {clock}."
    )


def _retry_after_s(response: aiohttp.ClientResponse) -> float:
    text = response.headers.get("Retry-After", "").strip()
    try:
        if text.isdecimal():
            return float(min(int(text), MAX_RETRY_S))
        # Counted from the origin's own date, since this device's may be wrong.
        wait = parsedate_to_datetime(text) - parsedate_to_datetime(response.headers.get("Date", ""))
    except (ValueError, TypeError, OverflowError):
        return 0.0
    return min(max(wait.total_seconds(), 0.0), MAX_RETRY_S)


def ignored_range_error(host: str, needed_bytes: int) -> FetchError:
    return FetchError(
        Fault.DENIED,
        f"{host} ignores Range requests, so each segment would cost "
        f"{needed_bytes / 1e6:.1f} MB of data. Serve the video from one that honours them.",
    )


def no_ranges_error(host: str) -> FetchError:
    return FetchError(Fault.NO_RANGES, f"{host} gives no ranges that can be joined.")


def changed_error(host: str) -> FetchError:
    return FetchError(
        Fault.BUSY,
        f"{host} sends a file in pieces, and changed it between two of them. Try again later.",
    )


def too_large_error(max_bytes: int, skipped_host: str | None = None) -> FetchError:
    if skipped_host:
        return FetchError(
            Fault.TOO_LARGE,
            f"{skipped_host} ignores Range requests, so a download took over the {max_bytes:,} "
            "bytes allowed for it. Serve the video from one that honours them.",
        )
    return FetchError(
        Fault.TOO_LARGE,
        f"The file is larger than the {max_bytes:,} bytes allowed for it. "
        "Check that the URL is a manifest's, and that it states the true bitrates.",
    )
