"""The owner's choices that the node acts on. These defaults are the config file's."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True, slots=True)
class Settings:
    segments: int = 1  # K
    valuation: str = "lookahead"  # or "paper", or the "module:Class" of a user's own
    bitrate_policy: Literal["optimal", "buffer", "bandwidth", "hybrid"] = "optimal"
    quality_desire: float = 1.0  # theta
    max_buffer_s: float = 60.0
    price_per_gb: float = 20.0  # credits
    energy_price_per_hour: float = 2.0  # credits for an hour of downloading
    wifi_price_per_gb: float = 1.0  # credits, on top, for what is passed to a peer
    sharing: bool = True  # false: takes help, gives none
    same_video: bool = True  # viewers of one video share its downloads
    cooperating: bool = True  # false: neither gives nor takes
    share_login: bool = False  # the owner's secrets may cross a helper in plain http
    monthly_cap_mb: float | None = 2000.0  # spent for peers
    plan_mb: float | None = None  # spent in all
    billing_day: int = 1  # of the month, on which those two renew
    credit_limit: float | None = None  # the most that one peer may owe
