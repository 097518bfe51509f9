"""The network's current warnings."""

import math
import time
from dataclasses import dataclass

from cmvsd.errors import Notice

MAX_PER_CODE = 4  # strangers can cause some of them at will


@dataclass(frozen=True, slots=True)
class _Posted:
    message: str
    shown_at: float
    expires_at: float


class NoticeBoard:
    def __init__(self) -> None:
        self._posted: dict[str, dict[str, _Posted]] = {}

    def post(
        self,
        code: str,
        message: str,
        *,
        about: str = "",
        after_s: float = 0.0,
        for_s: float = math.inf,
    ) -> None:
        """Show a warning once it has stood for `after_s`, until `for_s` after its last posting."""
        now = time.monotonic()
        posted = self._current(code, now)
        if about in posted or len(posted) < MAX_PER_CODE:
            shown_at = posted[about].shown_at if about in posted else now + after_s
            posted[about] = _Posted(message, shown_at, now + for_s)

    def clear(self, *codes: str, about: str = "") -> None:
        for code in codes:
            self._posted.get(code, {}).pop(about, None)

    def clear_all(self, *codes: str) -> None:
        """Clears these warnings, whatever each is about."""
        for code in codes:
            self._posted.pop(code, None)

    def read(self) -> tuple[Notice, ...]:
        now = time.monotonic()
        return tuple(
            Notice(code, posted.message)
            for code in list(self._posted)
            for posted in self._current(code, now).values()
            if posted.shown_at <= now
        )

    def _current(self, code: str, now: float) -> dict[str, _Posted]:
        posted = self._posted.get(code, {})
        self._posted[code] = {about: p for about, p in posted.items() if p.expires_at > now}
        return self._posted[code]
