"""Every key of the config file: its name, type, default and limits.

config/cmvsd.toml explains each one, and a test keeps the two in step.
"""

# ruff: noqa: RUF009  (`_key` returns a dataclass field)

import os
import socket
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, is_dataclass
from pathlib import Path
from typing import Any, Literal, TypeVar

from cmvsd.auction.loading import load_valuation
from cmvsd.auction.market import MAX_SEGMENTS
from cmvsd.config import values
from cmvsd.config.board import board_ceiling
from cmvsd.config.values import Network, Reader, choice, flag, list_of, number, whole_number
from cmvsd.media.ceiling import Ceiling
from cmvsd.media.choice import Preferences
from cmvsd.node.contract.settings import Settings

FORMAT_VERSION = 1
GROUP_PORT = 7630
API_PORT = 7631
MAX_HEIGHT = 1080

_T = TypeVar("_T")
_NODE = Settings()
_price = number(0, 1_000_000)
_megabytes = values.number_or_unlimited(1e9)


def _key(
    default: _T, read: Reader, *, restart: bool = False, secret: bool = False, unset: object = None
) -> _T:
    traits = {"read": read, "restart": restart, "secret": secret, "unset": unset}
    return field(default=default, repr=not secret, metadata=traits)


def _host_name() -> str:
    return socket.gethostname().partition(".")[0][:63] or "cmvsd"


def _user_state_dir() -> Path:
    return Path(os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state"), "cmvsd")


@dataclass(frozen=True, slots=True)
class DeviceConfig:
    name: str = field(
        default_factory=_host_name, metadata={"read": values.device_name, "restart": True}
    )
    state_dir: Path = field(
        default_factory=_user_state_dir, metadata={"read": values.path, "restart": True}
    )


@dataclass(frozen=True, slots=True)
class GroupConfig:
    key: str | None = _key(None, values.group_key, restart=True, secret=True)  # or key_file's
    key_file: Path | None = _key(None, values.path, restart=True)
    interface: str | None = _key(None, values.wifi_interface, restart=True)
    port: int = _key(GROUP_PORT, whole_number(0, 65535), restart=True)
    peers: tuple[str, ...] = _key((), list_of(values.address(GROUP_PORT)))
    cooperate: bool = _key(_NODE.cooperating, flag)

    @property
    def peer_addresses(self) -> tuple[tuple[str, int], ...]:
        return tuple(values.split_address(peer, GROUP_PORT) for peer in self.peers)


@dataclass(frozen=True, slots=True)
class UplinkConfig:
    interface: str = _key("any", values.uplink_interface, restart=True)
    limit_mbps: float | None = _key(None, number(0, 100_000))
    trace: Path | None = _key(None, values.path)
    billing_day: int = _key(_NODE.billing_day, whole_number(1, 31))
    plan_mb: float | None = _key(_NODE.plan_mb, _megabytes)


@dataclass(frozen=True, slots=True)
class SharingConfig:
    enabled: bool = _key(_NODE.sharing, flag)
    same_video: bool = _key(_NODE.same_video, flag)
    price_per_gb: float = _key(_NODE.price_per_gb, _price)
    energy_price_per_hour: float = _key(_NODE.energy_price_per_hour, _price)
    wifi_price_per_gb: float = _key(_NODE.wifi_price_per_gb, _price)
    monthly_cap_mb: float | None = _key(_NODE.monthly_cap_mb, _megabytes)
    credit_limit: float | None = _key(_NODE.credit_limit, number(0, 1e9))
    allow_hosts: tuple[str, ...] = _key((), list_of(values.host_pattern))
    allow_networks: tuple[Network, ...] = _key((), list_of(values.network))

    def gigabytes(self, credits: float) -> float | None:
        """Returns the data that these credits buy at this device's price, unless that is free."""
        return credits / self.price_per_gb if self.price_per_gb else None


@dataclass(frozen=True, slots=True)
class AuctionConfig:
    segments: int = _key(_NODE.segments, whole_number(1, MAX_SEGMENTS))
    valuation: str = _key(_NODE.valuation, values.valuation)
    bitrate_policy: Literal["optimal", "buffer", "bandwidth", "hybrid"] = _key(
        _NODE.bitrate_policy, choice("optimal", "buffer", "bandwidth", "hybrid")
    )


@dataclass(frozen=True, slots=True)
class ViewerConfig:
    quality_desire: float = _key(_NODE.quality_desire, number(0.01, 100))
    max_buffer_s: float = _key(_NODE.max_buffer_s, number(2, 600))
    max_height: int | None = _key(None, whole_number(100, 8640), unset=MAX_HEIGHT)
    max_bitrate_mbps: float | None = _key(None, number(0.01, 1000))
    live_delay_s: float | None = _key(None, number(1, 3600))
    language: str | None = _key(None, values.language)
    subtitles: str | None = _key(None, values.subtitle_language)
    subtitle_delay_s: float = _key(0.0, number(-60, 60))
    forward_query: bool = _key(False, flag)
    share_login: bool = _key(_NODE.share_login, flag)

    def preferences(self) -> Preferences:
        board = Ceiling() if self.max_height else board_ceiling()
        height = self.max_height or MAX_HEIGHT
        return Preferences(height, self.language, self.forward_query, self.live_delay_s, board)


@dataclass(frozen=True, slots=True)
class PlayerConfig:
    output: Literal["vlc", "none"] = _key("vlc", choice("vlc", "none"))
    vlc_args: tuple[str, ...] = _key((), list_of(values.text))
    show_helper: bool = _key(False, flag)


@dataclass(frozen=True, slots=True)
class ApiConfig:
    listen: str = _key(f"127.0.0.1:{API_PORT}", values.address(API_PORT))
    token: str | None = _key(None, values.token, secret=True)  # or token_file's
    token_file: Path | None = _key(None, values.path)
    local_commands: bool = _key(False, flag)
    allow_remote_control: bool = _key(False, flag)

    @property
    def address(self) -> tuple[str, int]:
        return values.split_address(self.listen, API_PORT)

    @property
    def command_socket(self) -> str:
        """The Unix socket of `local_commands`. Its name is abstract (unix(7)), so it is no file."""
        host, port = self.address
        return f"\0cmvsd-api-{port}-{host[:80]}"


@dataclass(frozen=True, slots=True)
class Config:
    device: DeviceConfig = field(default_factory=DeviceConfig)
    group: GroupConfig = field(default_factory=GroupConfig)
    uplink: UplinkConfig = field(default_factory=UplinkConfig)
    sharing: SharingConfig = field(default_factory=SharingConfig)
    auction: AuctionConfig = field(default_factory=AuctionConfig)
    viewer: ViewerConfig = field(default_factory=ViewerConfig)
    player: PlayerConfig = field(default_factory=PlayerConfig)
    api: ApiConfig = field(default_factory=ApiConfig)
    source: Path | None = None  # the file that this was read from

    def node_settings(self) -> Settings:
        """Imports a valuation of the user's own, and raises UsageError if that fails."""
        load_valuation(self.auction.valuation)
        return Settings(
            segments=self.auction.segments,
            valuation=self.auction.valuation,
            bitrate_policy=self.auction.bitrate_policy,
            quality_desire=self.viewer.quality_desire,
            max_buffer_s=self.viewer.max_buffer_s,
            price_per_gb=self.sharing.price_per_gb,
            energy_price_per_hour=self.sharing.energy_price_per_hour,
            wifi_price_per_gb=self.sharing.wifi_price_per_gb,
            sharing=self.sharing.enabled,
            same_video=self.sharing.same_video,
            cooperating=self.group.cooperate,
            share_login=self.viewer.share_login,
            monthly_cap_mb=self.sharing.monthly_cap_mb,
            plan_mb=self.uplink.plan_mb,
            billing_day=self.uplink.billing_day,
            credit_limit=self.sharing.credit_limit,
        )


@dataclass(frozen=True, slots=True)
class Key:
    section: str
    name: str
    read: Reader
    optional: bool  # may be without a value
    restart: bool = False  # a change takes effect only when the daemon starts
    secret: bool = False
    unset: object = None  # what is in force while it has no value

    def value_in(self, config: Config) -> Any:
        return getattr(getattr(config, self.section), self.name)


KEYS: Mapping[str, Key] = {
    f"{section.name}.{key.name}": Key(
        section.name, key.name, optional=key.default is None, **key.metadata
    )
    for section in fields(Config)
    if isinstance(section.type, type) and is_dataclass(section.type)
    for key in fields(section.type)
}
SECTIONS = tuple(dict.fromkeys(key.section for key in KEYS.values()))
