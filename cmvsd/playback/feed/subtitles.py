"""Which subtitle belongs on the screen at a time on the output clock."""

import itertools
import math
from collections.abc import Iterator

from cmvsd.media.subtitles.cues import Cue, Subtitling, plain
from cmvsd.playback.feed.stream import Scene

MAX_SCENE_CUES = 1_000  # around one segment
_WRAP_S = 2**33 / 90_000  # of MPEG-TS's timestamps
_TOUCHING_S = 0.05  # a cue that is cut at a segment's end goes on in the next, give or take
_MARGIN_S = 10.0  # by which a segment's pictures may outlast what is listed


class Script:
    def __init__(self, subtitling: Subtitling) -> None:
        self._subtitling = subtitling
        self._scene: Scene | None = None
        self._cues: list[Cue] = []

    def at(self, scene: Scene, time_s: float) -> tuple[str, float]:
        """The text, and when it may next change."""
        cues = self.around(scene)
        shown = [cue.text for cue in cues if cue.start_s <= time_s < cue.end_s]
        edges_s = (edge_s for cue in cues for edge_s in cue[:2] if edge_s > time_s)
        return plain("\n".join(shown)), min(edges_s, default=math.inf)

    def around(self, scene: Scene) -> list[Cue]:
        """Returns the cues in and near a scene, by their starts."""
        if scene != self._scene:
            near = itertools.islice(self._placed(scene), MAX_SCENE_CUES)
            self._scene, self._cues = scene, _joined(sorted(near, key=lambda cue: cue.start_s))
        return self._cues

    def _placed(self, scene: Scene) -> Iterator[Cue]:
        from_s = scene.start_s - _MARGIN_S
        to_s = scene.start_s + 2 * scene.segment.duration_s + _MARGIN_S
        for sheet in self._subtitling.sheets:
            if sheet.period not in (None, scene.segment.period):
                continue
            for cue in sheet.cues:
                shift_s = self._subtitling.delay_s
                if sheet.by_timestamps:
                    shift_s -= scene.timestamp_offset_s
                    shift_s -= round((cue.start_s + shift_s - scene.start_s) / _WRAP_S) * _WRAP_S
                if cue.end_s + shift_s > from_s and cue.start_s + shift_s < to_s:
                    yield cue.moved(shift_s)


def _joined(cues: list[Cue]) -> list[Cue]:
    """A cue that crosses into the next segment is repeated there, or cut in two. Make it one."""
    joined: list[Cue] = []
    places: dict[str, int] = {}
    for cue in cues:
        place = places.get(cue.text)
        if place is not None and cue.start_s <= joined[place].end_s + _TOUCHING_S:
            joined[place] = joined[place]._replace(end_s=max(joined[place].end_s, cue.end_s))
        else:
            places[cue.text] = len(joined)
            joined.append(cue)
    return joined
