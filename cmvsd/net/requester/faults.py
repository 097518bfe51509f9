"""Why a download failed, in words that the viewer can act on and that hold no URL token."""

import ssl
import time
from email.utils import parsedate_to_datetime

import aiohttp

from cmvsd.errors import CmvsdError
from cmvsd.media.errors import MediaError, NotAManifestError
from cmvsd.media.presentation import Role
from cmvsd.node.contract.messages import Fault
from cmvsd.text import printable

MAX_RETRY_S = 600.0
_NOT_YET_VALID, _EXPIRED = 9, 10  # OpenSSL's verification results


class FetchError(CmvsdError):
    def __init__(
        self, fault: Fault, detail: str, retry_s: float = 0.0, instead: Role | None = None
    ) -> None:
        super().__init__(printable(detail, 400))
        self.fault = fault
        self.retry_s = retry_s
        self.instead = instead  # see `Failed`


class ThrottledError(FetchError):
    """An answer that servers give to requests that are too many at once, or too close together."""


def status_error(response: aiohttp.ClientResponse) -> FetchError:
    status, host = response.status, response.url.host
    if status in (404, 410, 416):
        return FetchError(
            Fault.NOT_FOUND, f"{host} does not have this file (HTTP {status}). Check the URL."
        )
    if status in (408, 425, 429) or status >= 500:
        detail = f"{host} is busy or out of order (HTTP {status}). Try again later."
        kind = ThrottledError if status in (429, 503) else FetchError
        return kind(Fault.BUSY, detail, _retry_after_s(response))
    return FetchError(
        Fault.DENIED,
        f"{host} refused the request (HTTP {status}). The link may have expired, serve only some "
        "addresses, or need a --header.",
        instead=Role.PAGE if _may_be_a_page(response) else None,
    )


def transport_error(error: Exception, host: str) -> FetchError:
    if isinstance(error, aiohttp.ClientConnectorDNSError):
        return dns_error(host)
    if isinstance(error, aiohttp.ClientSSLError | ssl.SSLError):
        return FetchError(Fault.TLS, _tls_detail(error, host))
    if isinstance(error, aiohttp.ClientConnectorError):
        cause = "refused" if isinstance(error.os_error, ConnectionRefusedError) else "unreachable"
        return FetchError(
            Fault.LINK, f"Cannot connect to {host} ({cause}). Check the URL and the uplink."
        )
    if isinstance(error, TimeoutError):
        return FetchError(Fault.LINK, f"{host} did not answer in time. Check the uplink.")
    if isinstance(error, ValueError):
        return FetchError(Fault.DENIED, f"The address of a file on {host} is malformed. Check it.")
    if isinstance(error, aiohttp.ClientResponseError):
        return FetchError(Fault.DENIED, f"{host} did not answer in HTTP. Check the URL.")
    return FetchError(Fault.LINK, f"The connection to {host} broke. Check the uplink.")


def dns_error(host: str) -> FetchError:
    return FetchError(
        Fault.DNS, f"Cannot look up {host}. Check the name, and run `cmvsd doctor` to check DNS."
    )


def media_error(error: MediaError) -> FetchError:
    instead = error.instead if isinstance(error, NotAManifestError) else None
    return FetchError(Fault.NOT_MEDIA, str(error), instead=instead)


def forbidden(host: str, why: str, key: str) -> FetchError:
    return FetchError(
        Fault.FORBIDDEN,
        f"The helper will not fetch from {host}, which {why}. "
        f"Its owner can add it to sharing.{key}.",
    )


def private_error(host: str, *, for_peer: bool) -> FetchError:
    if for_peer:
        return forbidden(host, "is a private address", "allow_networks")
    return FetchError(
        Fault.DENIED,
        f"The video leads to {host}, a private address, and only a manifest from a private "
        "address may do that. If the server is yours, play the manifest by its private address.",
    )


def _may_be_a_page(response: aiohttp.ClientResponse) -> bool:
    """Many sites refuse all but browsers, and yt-dlp passes for one."""
    unnamed = response.url.suffix.lower() in ("", ".html", ".htm", ".php")
    return response.status == 403 and response.content_type == "text/html" and unnamed


def _tls_detail(error: Exception, host: str) -> str:
    clock = f"this device's clock, which says {time.strftime('%Y-%m-%d')}"
    cause = getattr(error, "certificate_error", error)
    if not isinstance(cause, ssl.SSLCertVerificationError):
        return f"Cannot set up TLS with {host}. Check that it serves https, and check {clock}."
    if cause.verify_code in (_NOT_YET_VALID, _EXPIRED):
        return f"The certificate of {host} is not valid on this date. Check {clock}."
    return (
        f"The certificate of {host} is not trusted ({cause.verify_message.rstrip('.')}). "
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
