"""Shows each error that is logged with a traceback as a warning, as few owners read the log."""

import logging
import threading

from cmvsd.errors import CmvsdError, Notice
from cmvsd.net.notices import NoticeBoard
from cmvsd.net.tasks import MAX_RETRY_S

SHOWN_S = 2 * MAX_RETRY_S  # so that it stands for as long as a task keeps failing


class LoggedErrors(logging.Handler):
    """Peers see the warnings, and an exception's text may hold a token. So that stays out."""

    def __init__(self) -> None:
        super().__init__(logging.ERROR)
        self._board = NoticeBoard()
        self._board_lock = threading.Lock()  # any thread may log

    def emit(self, record: logging.LogRecord) -> None:
        error = record.exc_info[1] if record.exc_info else None
        if error is None:
            return
        ours = record.name.startswith("cmvsd.")
        what = record.getMessage().rstrip(".") if ours else f"An error arose in {record.name}"
        if isinstance(error, CmvsdError):
            message = f"{what}. {error}"
        else:
            cause = (isinstance(error, OSError) and error.strerror) or type(error).__name__
            message = (
                f"{what} ({cause}). cmvsd goes on. If this warning stays, restart it, and report "
                "the error that is in its log."
            )
        with self._board_lock:
            self._board.post("internal-error", message, about=what, for_s=SHOWN_S)

    def notices(self) -> tuple[Notice, ...]:
        with self._board_lock:
            return self._board.read()
