"""Each command that this device is given, for a demo that repeats it to the device's twin.

A command can hold a link and its credentials. So nothing is kept unless whoever started the daemon
has named a file in its environment, as the demo does in a private folder that ends with it.
"""

import json
import logging
import os
from collections.abc import Mapping

log = logging.getLogger(__name__)

PATH_VARIABLE = "CMVSD_COMMAND_LOG"
RELOAD = "config/reload"


def log_command(route: str, arguments: Mapping[str, object]) -> None:
    """Appends a line with the API call that would give this command. Call it before acting."""
    path = os.environ.get(PATH_VARIABLE)
    if not path:
        return
    line = json.dumps({"route": route, "arguments": dict(arguments)})
    try:
        with open(path, "a", encoding="utf-8", opener=_open_privately) as file:
            file.write(f"{line}\n")
    except OSError as error:
        log.warning("The command cannot be written to %s: %s.", path, error.strerror)


def _open_privately(path: str, flags: int) -> int:
    return os.open(path, flags, 0o600)
