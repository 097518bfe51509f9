"""The daemon's last log lines, for a bug report. They name no video."""

import logging
import traceback
from collections import deque

from cmvsd.doctor.anonymous import anonymous_log_line
from cmvsd.doctor.programs import ask
from cmvsd.text import printable

MAX_LINES = 400
_MAX_LENGTH = 2000


class LogTail(logging.Handler):
    """Keeps them for a daemon whose log goes to no journal."""

    def __init__(self) -> None:
        super().__init__(logging.INFO)
        self._lines: deque[tuple[str, str]] = deque(maxlen=MAX_LINES)

    def emit(self, record: logging.LogRecord) -> None:
        lines = [" ".join(record.getMessage().split()), *traceback_lines(record)]
        prefix = f"{logging.Formatter().formatTime(record)} {record.levelname.lower()}"
        self._lines.extend((prefix, printable(line, _MAX_LENGTH)) for line in lines)

    def lines(self) -> list[str]:
        return _published(list(self._lines))


def traceback_lines(record: logging.LogRecord) -> list[str]:
    """Returns those of a bug's record. They are indented, so that none can pose as an event."""
    if not record.exc_info or record.exc_info[1] is None:
        return []
    trace = "".join(traceback.format_exception(record.exc_info[1]))
    return ["  " + line for line in trace.splitlines()]


def journal_tail() -> list[str]:
    """Returns the service's, which reach back past a crash, as far as this user may read them."""
    options = ("--unit=cmvsd", f"--lines={MAX_LINES}", "--output=short-iso", "--no-hostname", "-q")
    parted = (line.partition(": ") for line in ask("journalctl", *options).splitlines())
    return _published(
        [(prefix, line) for prefix, colon, line in parted if colon and prefix[:1].isdigit()]
    )


def _published(lines: list[tuple[str, str]]) -> list[str]:
    cleaned = ((prefix, anonymous_log_line(line)) for prefix, line in lines)
    return [f"{prefix}: {line}" for prefix, line in cleaned if line is not None]
