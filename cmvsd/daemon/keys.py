"""The command for which a key in the video's window stands."""

from cmvsd.playback.output import Key
from cmvsd.playback.report import State

STEP_S, STEP_PERCENT = 10.0, 5  # as in VLC


def command_for(key: Key, state: State, volume_percent: int) -> tuple[str, dict[str, object]]:
    """Returns the command's name and arguments, as the API takes them."""
    match key:
        case "pause":
            return "resume" if state == "paused" else "pause", {}
        case "back":
            return "seek", {"step_s": -STEP_S}
        case "forward":
            return "seek", {"step_s": STEP_S}
        case "quieter":
            return "volume", {"percent": max(volume_percent - STEP_PERCENT, 0)}
        case "louder":
            return "volume", {"percent": min(volume_percent + STEP_PERCENT, 100)}
        case "stop":
            return "stop", {}
