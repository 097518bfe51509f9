"""The daemon's log: one line for each event, with no secret in it."""

import logging
import os
import re
import sys

from cmvsd.config.values import GROUP_KEY
from cmvsd.doctor.log_tail import traceback_lines
from cmvsd.text import printable, redact_urls

_SYSLOG_PRIORITIES = ((logging.ERROR, 3), (logging.WARNING, 4), (logging.INFO, 6), (0, 7))


class LineFormatter(logging.Formatter):
    """The journal keeps the time itself, and reads a line's priority from a prefix."""

    def __init__(self, for_journal: bool) -> None:
        super().__init__()
        self._for_journal = for_journal

    def format(self, record: logging.LogRecord) -> str:
        if self._for_journal:
            priority = next(n for level, n in _SYSLOG_PRIORITIES if record.levelno >= level)
            prefix = f"<{priority}>"
        else:
            level = "" if record.levelno == logging.INFO else f"{record.levelname.lower()}: "
            prefix = f"{self.formatTime(record, '%H:%M:%S')} {level}"
        lines = [record.getMessage(), *traceback_lines(record)]
        return "\n".join(prefix + _safe(line) for line in lines)


def start_logging(verbose: bool) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(LineFormatter(for_journal=_stderr_is_journal()))
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.getLogger("cmvsd").setLevel(logging.DEBUG if verbose else logging.INFO)
    logging.captureWarnings(True)
    logging.raiseExceptions = False  # a full disk under the log is no reason to print tracebacks


def _safe(line: str) -> str:
    line = re.sub(r"\n\s*", " ", line[:20_000])
    return printable(GROUP_KEY.sub("(a group key)", redact_urls(line)), 2000)


def _stderr_is_journal() -> bool:
    """systemd.exec(5): the variable may be inherited, so compare it with the stream itself."""
    stream = os.fstat(sys.stderr.fileno())
    return os.environ.get("JOURNAL_STREAM") == f"{stream.st_dev}:{stream.st_ino}"
