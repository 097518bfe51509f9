"""Checks the date. The group does not depend on it, but https and the monthly cap do."""

import time
from pathlib import Path

from cmvsd.doctor.finding import Finding, note, ok, problem
from cmvsd.ledger.clock import ClockReading

_DAY_S = 86_400
_WRITTEN_S = 1_767_225_600  # 2026 began, and this program did not exist yet
_LIFETIME_S = 20 * 365 * _DAY_S
_REMEDY = (
    "Run `sudo timedatectl set-ntp true` and give the device a default route that reaches the "
    "internet, or set the date with `sudo date --set`."
)


def check_clock(now: ClockReading, has_limit: bool) -> Finding:
    """No message holds the time of day, so that a warning stays the same while its cause does."""
    if now.confirmed:
        return ok("clock", "The clock is synchronized.")
    installed_s = max(_WRITTEN_S, Path(__file__).stat().st_mtime)
    if not installed_s - _DAY_S <= now.wall_s <= installed_s + _LIFETIME_S:
        date = time.strftime("%Y-%m-%d", time.gmtime(now.wall_s))
        return problem(
            "clock-wrong",
            f"The date, {date}, cannot be right, so https certificates will be refused. {_REMEDY}",
        )
    effect = "it may be behind"
    if has_limit:
        effect = "data counts towards the monthly cap and the plan for 31 days of running"
    return note(
        "clock-unsynchronized",
        f"No time server has confirmed the date, so {effect}. See `timedatectl`.",
    )
