"""What each of a scenario's devices watches, and where the origin has it."""

import contextlib
from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import count
from pathlib import Path

from cmvsd.demo.broadcast import broadcast
from cmvsd.demo.clip import MANIFEST, WINDOW_LADDER, Clip
from cmvsd.demo.scenario import Role, Scenario

# Few lengths, so that the cache stays small. A longer demo plays the longest clip again.
CLIP_LENGTHS_S = (60.0, 150.0, 300.0)
READ_AHEAD_S = 30.0  # so that the links are busy until the end
STREAM_AGE_S = 20.0  # of a live stream as the first viewer joins, so that it can start behind


def clip_for(duration_s: float) -> Clip:
    enough = (length_s for length_s in CLIP_LENGTHS_S if length_s >= duration_s + READ_AHEAD_S)
    return Clip(next(enough, CLIP_LENGTHS_S[-1]), ladder=WINDOW_LADDER)


def clips_of(scenario: Scenario, windows: bool) -> list[Clip]:
    """One for each video. A picture is a viewer's own only if there is a window to see it in."""
    clip = clip_for(scenario.duration_s)
    if scenario.same_video or not scenario.viewers:
        return [clip]
    return [
        replace(clip, title=role.name, look=scenario.rows.index(role)) if windows else clip
        for role in scenario.viewers
    ]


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
        """Of a viewer's manifest, or else the first's. A live stream that is over begins anew."""
        owners = () if self._scenario.same_video else self._scenario.viewers
        video = owners.index(role) if role in owners else 0
        if video not in self._showing or not self._showing[video][1]():
            self._showing[video] = self._put_on(self._clips[video])
        return f"{self._showing[video][0]}/{MANIFEST}"

    def close(self) -> None:
        self._broadcasts.close()

    def _put_on(self, clip: Clip) -> tuple[str, Callable[[], bool]]:
        folder = self.root / f"video{next(self._serials)}"
        if self._scenario.live:
            stream = broadcast(self._folders[clip], folder, clip.segment_s, STREAM_AGE_S)
            return folder.name, self._broadcasts.enter_context(stream)
        folder.symlink_to(self._folders[clip])
        return folder.name, lambda: True
