"""The file in which a device remembers what it could not decode."""

import json
import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import asdict, astuple, dataclass
from pathlib import Path

from cmvsd.errors import CmvsdError

FILE_NAME = "decoding.json"
FORMAT_VERSION = 1


@dataclass(slots=True)
class Limit:
    """For one codec. Terms are in time played, since a Pi may not know the date."""

    load: float  # the most that is allowed
    term_s: float  # of smooth playing, before a higher level is tried
    served_s: float = 0.0


def read_limits(path: Path, vlc_args: Sequence[str]) -> dict[str, Limit]:
    """None hold under other arguments, which may choose another decoder. Raises CmvsdError."""
    try:
        stored = json.loads(path.read_bytes())
        if stored["version"] != FORMAT_VERSION:
            raise _unusable(path, "is from another release of cmvsd")
        limits = {codec: Limit(**fields) for codec, fields in stored["limits"].items()}
        if not all(0 <= figure < math.inf for each in limits.values() for figure in astuple(each)):
            raise ValueError
        return limits if stored["vlc_args"] == list(vlc_args) else {}
    except FileNotFoundError:
        return {}
    except OSError as error:
        raise _unusable(path, f"cannot be read ({error.strerror})") from None
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        raise _unusable(path, "is damaged") from None


def write_limits(path: Path, vlc_args: Sequence[str], limits: Mapping[str, Limit]) -> None:
    """Blocks on the disk. Raises CmvsdError."""
    stored = {
        "version": FORMAT_VERSION,
        "vlc_args": list(vlc_args),
        "limits": {codec: asdict(limit) for codec, limit in limits.items()},
    }
    draft = path.with_suffix(".new")
    try:
        with draft.open("w") as file:
            json.dump(stored, file)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        raise CmvsdError(
            f"{path} cannot be written ({error.strerror}), so after a restart this device must "
            "find out again what it can decode. Free some space, or check the folder's owner."
        ) from None


def _unusable(path: Path, why: str) -> CmvsdError:
    return CmvsdError(
        f"{path} {why}, so this device must find out again what it can decode. Delete the file, "
        "and restart cmvsd."
    )
