"""Who may use the API.

The device's own users and those who may change things see everything. Anybody else who reaches it
is a guest, and sees nothing that names a video. Other web pages may do nothing at all.
"""

import hmac
import ipaddress
import socket
from collections.abc import Mapping
from typing import Literal

from cmvsd.config.schema import ApiConfig
from cmvsd.config.values import BadValue, is_ip, is_loopback, split_address

Access = Literal["open", "token", "read-only"]

# Suffixes that nobody can register, so a page from the internet is never served under them.
_LOCAL_SUFFIXES = ("", ".local", ".lan", ".internal", ".home.arpa")
_PROXY_HEADERS = ("Forwarded", "X-Forwarded-For", "X-Real-IP", "Via")


class Refused(Exception):
    def __init__(self, status: int, sentence: str) -> None:
        super().__init__(sentence)
        self.status = status


def access_of(api: ApiConfig) -> Access:
    """What it takes to change something."""
    if api.token is not None:
        return "token"
    return "open" if is_loopback(api.address[0]) else "read-only"


def check_access(api: ApiConfig, method: str, headers: Mapping[str, str]) -> None:
    _check_host(api, headers.get("Host", ""))
    _check_origin(method, headers)
    if method not in ("GET", "HEAD"):
        check_token(api, headers)


def check_connection(api: ApiConfig, called: str) -> None:
    """Refuses a connection from the network that has outlasted the API's move to loopback."""
    if is_loopback(api.address[0]) and not is_loopback(called):
        raise Refused(403, "The API now listens only on the device itself. See its api.listen.")


def is_guest(api: ApiConfig, headers: Mapping[str, str], caller: str | None, called: str) -> bool:
    """`caller` and `called` are the IP addresses at the two ends of the connection."""
    try:
        check_token(api, headers)
    except Refused:
        if not caller:  # it has hung up
            return True
        on_this_device = caller == called or ipaddress.ip_address(caller).is_loopback
        return not on_this_device or any(name in headers for name in _PROXY_HEADERS)
    return False


def _check_host(api: ApiConfig, header: str) -> None:
    """Stop DNS rebinding, by which a foreign page has its own name point at this device."""
    try:
        host = split_address(header, 80)[0].lower().removesuffix(".")
    except BadValue:
        host = ""
    machine = socket.gethostname().lower()
    names = {"localhost", api.address[0].lower(), machine}
    names.update(machine.partition(".")[0] + suffix for suffix in _LOCAL_SUFFIXES)
    if not is_ip(host) and host not in names:
        raise Refused(
            403,
            "This device does not answer to that host name. "
            "Use its IP address, its own name or localhost.",
        )


def _check_origin(method: str, headers: Mapping[str, str]) -> None:
    host = headers["Host"].lower()
    origin = headers.get("Origin")
    foreign = origin is not None and origin.lower() not in (f"http://{host}", f"https://{host}")
    if headers.get("Sec-Fetch-Site", "none") not in ("none", "same-origin"):
        followed_link = method == "GET" and headers.get("Sec-Fetch-Dest") == "document"
        foreign = foreign or not followed_link
    if foreign:
        raise Refused(403, "Other web pages may not use this API. Open the device's own dashboard.")


def check_token(api: ApiConfig, headers: Mapping[str, str]) -> None:
    """Refuse a caller that may not change things."""
    if access_of(api) == "read-only":
        raise Refused(
            403,
            "The API is open to the network, so this needs a token. "
            "On the device, `sudo cmvsd remote --pair` makes one, or set api.token and reload.",
        )
    scheme, _, given = headers.get("Authorization", "").partition(" ")
    if api.token is not None and not (
        scheme.lower() == "bearer"
        and given.isascii()
        and hmac.compare_digest(given.strip(), api.token)
    ):
        raise Refused(
            401, "The token is missing or wrong. Give the api.token of this device's config."
        )
