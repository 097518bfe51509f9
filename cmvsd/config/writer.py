"""Saves the changes to the config that come through the API.

The service may not write its own config, since root's commands trust that file. So systemd starts
this module as root for each change (systemd/cmvsd-config@.service), with the daemon on standard
input and output. It takes only the keys below, whatever the daemon asks for.
"""

import json
import sys
from pathlib import Path

from cmvsd.config.loading import SYSTEM_CONFIG, check_values
from cmvsd.config.saving import save_values
from cmvsd.config.schema import KEYS
from cmvsd.errors import CmvsdError, UsageError

MAX_LINE_BYTES = 64 * 1024

# None of these names code, a file or an address, lets anybody in, or lifts a limit on data.
# The last four are what the dashboard may tune anyway.
API_KEYS = (
    "viewer.max_bitrate_mbps",
    "viewer.max_height",
    "viewer.max_buffer_s",
    "viewer.live_delay_s",
    "viewer.language",
    "viewer.subtitles",
    "viewer.subtitle_delay_s",
    "player.show_helper",
    "auction.bitrate_policy",
    "auction.segments",
    "group.cooperate",
    "sharing.price_per_gb",
    "viewer.quality_desire",
)


def check_for_api(name: str, value: object) -> None:
    """Raises UsageError unless the API may give the key this value. None unsets it."""
    if name in KEYS and name not in API_KEYS:
        raise UsageError(
            f"{name} cannot be changed through the API, but only on the device, with "
            f"`sudo cmvsd config set`. The API takes {', '.join(API_KEYS)}."
        )
    check_values({name: value})


def answer(request: bytes, source: Path) -> dict[str, str]:
    """Carries out `[key, value]`, and returns nothing or the error."""
    try:
        name, value = json.loads(request)
    except (ValueError, TypeError, RecursionError):
        name = value = None
    try:
        if not isinstance(name, str) or name not in KEYS:
            raise UsageError("The request names no key. Restart the service.")
        check_for_api(name, value)
        save_values(source, {name: value})
    except CmvsdError as error:
        return {"error": str(error)}
    return {}


if __name__ == "__main__":
    print(json.dumps(answer(sys.stdin.buffer.readline(MAX_LINE_BYTES), SYSTEM_CONFIG)))
