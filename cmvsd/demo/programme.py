"""What each of a scenario's devices watches, and where the origin has it."""

import contextlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import count
from pathlib import Path

from cmvsd.demo.broadcast import broadcast
from cmvsd.demo.clip import MANIFEST, Clip, window_ladder
from cmvsd.demo.scenario import LADDER_MBPS, SEGMENT_S, Role, Scenario

# Few lengths, so that the cache stays small. A longer demo plays the longest clip again.
CLIP_LENGTHS_S = (60.0, 150.0, 300.0)
READ_AHEAD_S = 30.0  # so that the links are busy until the end
STREAM_AGE_S = 20.0


def clip_for(
    duration_s: float, segment_s: float = SEGMENT_S, ladder_mbps: Sequence[float] = LADDER_MBPS
) -> Clip:
    enough = (length_s for length_s in CLIP_LENGTHS_S if length_s >= duration_s + READ_AHEAD_S)
    return Clip(next(enough, CLIP_LENGTHS_S[-1]), segment_s, window_ladder(ladder_mbps))


def stream_age_s(segment_s: float) -> float:
    """Returns how long a live stream has run when its first viewer joins, so that it can lag."""
    return max(STREAM_AGE_S, 3 * segment_s)


def clips_of(scenario: Scenario, windows: bool) -> list[Clip]:
    """Returns a clip for each row, since the presenter can have any device play.

    A picture is a device's own only if there is a window to see it in.
    """
    clip = clip_for(scenario.duration_s, scenario.segment_s, scenario.ladder_mbps)
    if scenario.same_video:
        return [clip]
    if not windows:
        return [clip] * len(scenario.rows)
    return [replace(clip, title=role.name, look=scenario.look_of(role)) for role in scenario.rows]


class Programme:
    """Lays out the videos in the origin's folder. Viewers of one address share its downloads."""

    def __init__(
        self, scenario: Scenario, clips: list[Clip], folders: Mapping[Clip, Path], root: Path
    ) -> None:
        self._scenario = scenario
        self._clips = clips
        self._folders = folders
        self.root = root
        root.mkdir()
        self._serials = count()
        self._showing: dict[int, tuple[str, Callable[[], bool]]] = {}  # its folder; is it on?
        self._broadcasts = contextlib.ExitStack()

    def path_for(self, role: Role | None) -> str:
        """Returns the path of a device's manifest, or for None of the first viewer's.

        A live stream that is over begins anew.
        """
        scenario = self._scenario
        role = role or (scenario.viewers or scenario.rows)[0]
        video = 0 if scenario.same_video else scenario.rows.index(role)
        if video not in self._showing or not self._showing[video][1]():
            self._showing[video] = self._put_on(self._clips[video])
        return f"{self._showing[video][0]}/{MANIFEST}"

    def close(self) -> None:
        self._broadcasts.close()

    def _put_on(self, clip: Clip) -> tuple[str, Callable[[], bool]]:
        folder = self.root / f"video{next(self._serials)}"
        if self._scenario.live:
            age_s = stream_age_s(clip.segment_s)
            stream = broadcast(self._folders[clip], folder, clip.segment_s, age_s)
            return folder.name, self._broadcasts.enter_context(stream)
        folder.symlink_to(self._folders[clip])
        return folder.name, lambda: True
