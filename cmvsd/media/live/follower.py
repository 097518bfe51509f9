"""Follows one copy of a live manifest from refresh to refresh."""

from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction

from cmvsd.media.choice import Preferences
from cmvsd.media.errors import MediaError, NotBegunError, drm_error
from cmvsd.media.live.clock import RESYNC_S, OriginClock, ask_time, from_manifest, no_clock
from cmvsd.media.live.listing import ListedPeriod, list_periods
from cmvsd.media.live.presentation import Live
from cmvsd.media.presentation import Presentation
from cmvsd.media.reading import Reading
from cmvsd.media.tracks.manifest import Manifest, Memory, NeedsClockError, Updates

AHEAD_S = 2.0  # by which a listed segment may seem to end in the future, as a Date is cut short


class Follower:
    """`now` is the monotonic clock. One link's follower may build on the state of another's."""

    def __init__(self, now: Callable[[], float], after: Presentation | None = None) -> None:
        self.build_on(after)
        self.original_language = ""  # see `Preferences`
        self._now = now
        self._clock: OriginClock | None = None
        self._asked_at: float | None = None  # for the time
        self._counted = False  # the clock tells what is new, until the manifest runs out
        self._lists_ahead = False  # it has been seen to list segments that are yet to come
        self._fetched_at = 0.0
        self._manifest: Manifest
        self._updates: Updates

    @property
    def updates(self) -> Updates:
        return self._updates

    @property
    def is_current(self) -> bool:
        """Whether the manifest in hand still tells of new segments."""
        return self._counted and self._now() - self._fetched_at < self._updates.valid_s

    def build_on(self, after: Presentation | None) -> None:
        self.after = after if isinstance(after, Live) else None

    def take(self, manifest: Manifest, date_s: float | None) -> None:
        if manifest.protected:
            raise drm_error()
        if manifest.updates is None:
            raise MediaError("The live stream's URL now leads to a file. Play it again.")
        self._manifest, self._updates, self._fetched_at = manifest, manifest.updates, self._now()
        self._clock = from_manifest(self._clock, self._updates, date_s, self._fetched_at)

    def state(self, preferences: Preferences) -> Reading[Live]:
        """The stream as it is now. Raises MediaError."""
        preferences = replace(preferences, original_language=self.original_language)
        notes: list[str] = []
        memory = dict(self.after.memory) if self.after else {}
        try:
            periods, self._counted = self._list(None, memory, preferences, notes), False
            if self._reaches_into_future(periods):
                self._lists_ahead = True
                raise NeedsClockError
        except NeedsClockError:
            self._counted = True
            periods = self._list((yield from self._time_s()), memory, preferences, notes)
        except MediaError:
            if self._manifest.live or not self.after:
                raise
            periods = []  # it has ended, and been packaged anew in a way that cannot be followed
        if periods and self.after:
            live = self.after.followed_by(periods, notes, self._now())
        elif periods:
            live = Live.joined(periods, notes)
        elif self.after:
            return self.after if self._manifest.live else self.after.ended()
        else:
            raise NotBegunError("This live stream has no segments yet. Try again once it begins.")
        live.complete(self._manifest.url, preferences, self._updates, memory)
        return live

    def _list(
        self, time_s: float | None, memory: Memory, preferences: Preferences, notes: list[str]
    ) -> list[ListedPeriod]:
        periods = self._updates.periods_at(None if time_s is None else Fraction(time_s), memory)
        manifest = self._manifest
        return list_periods(periods, manifest.url, preferences, notes, ended=not manifest.live)

    def _reaches_into_future(self, periods: list[ListedPeriod]) -> bool:
        """Returns whether a timeline lists segments that are not available yet (DASH-IF's timing
        model allows it). A clock that lies before all of them is wrong, and the list is believed.
        """
        began_s = self._updates.began_s
        if not periods or self._clock is None or began_s is None:
            return False
        first, last = periods[0], periods[-1]
        if last.ladder[0].segments.nominal:  # the times of a SegmentList are only estimates
            return False
        now_s = self._clock.time_s(self._now()) - began_s
        slack_s = 0.0 if self._lists_ahead else AHEAD_S
        begin_s, end_s = first.source.start_s + first.begin_s, last.source.start_s + last.end_s
        return begin_s <= now_s < end_s - slack_s

    def _time_s(self) -> Reading[float]:
        due = self._asked_at is None or self._now() - self._asked_at > RESYNC_S
        if due and self._updates.time_urls:
            self._asked_at = self._now()
            if (time_s := (yield from ask_time(self._updates.time_urls))) is not None:
                self._clock = OriginClock(time_s - self._now(), self._now(), "time server")
        if self._clock is None:
            raise no_clock()
        return self._clock.time_s(self._now())
