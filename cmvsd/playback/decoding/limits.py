"""Lowers the ceiling below a level that the decoder cannot keep up with, and raises it by trial.

The buffer is bought long before it plays. So a trial buys only a few seconds of the next level up,
and no more until those have played. Each trial that fails makes the wait for the next one longer.
"""

from cmvsd.errors import Notice
from cmvsd.media.ceiling import Ceiling, codec_name, load
from cmvsd.media.presentation import LoadedSegment, Track
from cmvsd.playback.decoding.memory import Limit
from cmvsd.playback.decoding.strain import Strain, is_lossy
from cmvsd.playback.output import PictureCount

MARGIN = 0.9  # a level that is only a little lighter would fail too
FIRST_TERM_S = 120.0
TERM_GROWTH = 4
LONGEST_TERM_S = 8 * 3600.0
TRIAL_S = 12.0  # of video bought
PROOF_S = 8.0  # of it played without loss

_REMEDY = (
    "Close other programs, check the cooling and power supply, or choose a hardware decoder or a "
    "lighter output in `player.vlc_args`."
)


class Limits:
    def __init__(self, by_codec: dict[str, Limit]) -> None:
        self.by_codec = by_codec
        self.revision = 0  # changes with anything that should be saved at once
        self.begin_video()

    def begin_video(self) -> None:
        self.notice: Notice | None = None
        self._strain = Strain()
        self._trial: Track | None = None  # while it may be bought
        self._bought_s = self._proven_s = 0.0

    def ceiling(self) -> Ceiling:
        loads = {codec: limit.load for codec, limit in self.by_codec.items()}
        if self._trial:
            loads[codec_name(self._trial)] = load(self._trial)
        return Ceiling(loads)

    def for_fixed_level(self) -> Ceiling:
        """A video that cannot switch is chosen once, so a served term lets it try any level."""
        unserved = (each for each in self.by_codec.items() if each[1].served_s < each[1].term_s)
        return Ceiling({codec: limit.load for codec, limit in unserved})

    def on_bought(self, loaded: LoadedSegment) -> None:
        if self._trial and self._exceeds(loaded.segment.ladder[loaded.level]):
            self._bought_s += loaded.segment.duration_s
            if self._bought_s >= TRIAL_S:
                self._trial = None

    def on_counted(self, loaded: LoadedSegment, count: PictureCount) -> bool:
        """`loaded` is what plays. True if the decoder has turned out to be too slow."""
        ladder = loaded.segment.ladder
        track = ladder[loaded.level]
        if count.due and (culprit := self._strain.judge(track, count)):
            self._lower(culprit, ladder)
            return True
        limit = self.by_codec.get(codec_name(track))
        barred = [level for level in ladder if self._exceeds(level)]
        if limit is None:
            return False
        if barred and len(ladder) > 1:
            self.notice = self.notice or _held_down(min(barred, key=load))
        if is_lossy(count):
            self._proven_s = 0.0
        elif track in barred:
            self._proven_s += count.duration_s if count.due else 0.0
            if self._proven_s >= PROOF_S:
                self._raise(track, ladder)
        else:
            limit.served_s += count.duration_s
            if barred and limit.served_s >= limit.term_s:
                limit.served_s = self._bought_s = self._proven_s = 0.0
                self._trial = min(barred, key=load)
        return False

    def _exceeds(self, track: Track) -> bool:
        limit = self.by_codec.get(codec_name(track))
        return limit is not None and load(track) > limit.load

    def _lower(self, culprit: Track, ladder: tuple[Track, ...]) -> None:
        lighter = any(load(level) < load(culprit) for level in ladder)
        self.notice = _held_down(culprit) if lighter else _nothing_lighter(culprit)
        self._trial, self._proven_s = None, 0.0
        if not self._exceeds(culprit):
            self.by_codec[codec_name(culprit)] = Limit(MARGIN * load(culprit), FIRST_TERM_S)
            self.revision += 1
        elif lighter or self.by_codec[codec_name(culprit)].served_s:
            limit = self.by_codec[codec_name(culprit)]
            limit.term_s, limit.served_s = min(TERM_GROWTH * limit.term_s, LONGEST_TERM_S), 0.0
            self.revision += 1

    def _raise(self, proven: Track, ladder: tuple[Track, ...]) -> None:
        if any(load(level) > load(proven) for level in ladder):
            self.by_codec[codec_name(proven)] = Limit(load(proven), FIRST_TERM_S)
        else:
            del self.by_codec[codec_name(proven)]
        self.notice, self._trial, self._proven_s = None, None, 0.0
        self.revision += 1


def _held_down(track: Track) -> Notice:
    return Notice(
        "decoder-slow",
        f"This device did not keep up with {_describe(track)}, so it plays lower levels, and will "
        f"try that one again later. {_REMEDY}",
    )


def _nothing_lighter(track: Track) -> Notice:
    return Notice(
        "decoder-slow",
        f"This device does not keep up with {_describe(track)}, and there is no lower level to "
        f"switch to, so pictures are lost. {_REMEDY}",
    )


def _describe(track: Track) -> str:
    size = f"{track.height} lines and " if track.height else ""
    return f"{codec_name(track)} at {size}{track.bitrate_mbps:.2g} Mbps"
