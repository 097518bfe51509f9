"""The last videos, each with where it was left."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from cmvsd.daemon.commands import MAX_POSITION_S
from cmvsd.daemon.state_file import SOON_S, StateFile
from cmvsd.media.urls import check_url
from cmvsd.playback.report import PlayerReport

FILE_NAME = "recent.json"
FORMAT_VERSION = 1
MAX_VIDEOS = 20
SAVE_EVERY_S = 20.0  # while a video plays: what a pulled plug loses, against an SD card's wear


@dataclass(slots=True)
class Video:
    url: str
    title: str | None
    position_s: float  # 0 if it has ended, or can be played only from its start
    duration_s: float  # 0 if it is live
    live: bool


class Recent:
    def __init__(self, state_dir: Path) -> None:
        self.file = StateFile(state_dir / FILE_NAME, FORMAT_VERSION, "the last videos", self.json)
        self._videos = self.file.read(_videos_in) or []
        self._open: Video | None = None

    def json(self) -> dict[str, Any]:
        return {"videos": [asdict(video) for video in self._videos]}

    def begin(self, url: str, title: str | None, report: PlayerReport) -> None:
        self._open = Video(_without_login(url), title, 0.0, 0.0, report.live)
        others = (video for video in self._videos if video.url != self._open.url)
        self._videos = [self._open, *others][:MAX_VIDEOS]
        self.follow(report)
        self.file.save()

    def follow(self, report: PlayerReport) -> None:
        if self._open and not self._open.live:
            is_kept = report.resumable and report.state != "ended"
            self._open.position_s = round(report.position_s, 3) if is_kept else 0.0
            self._open.duration_s = round(report.duration_s, 3)
            self.file.save(SAVE_EVERY_S if report.state in ("playing", "stalled") else SOON_S)

    def leave(self, report: PlayerReport) -> None:
        if self._open:
            self.follow(report)
            self.file.save()
            self._open = None

    async def clear(self) -> None:
        """The open video goes too, and does not come back. Raises CmvsdError."""
        self._videos, self._open = [], None
        await self.file.erase()


def _without_login(url: str) -> str:
    login, at, _ = urlsplit(url).netloc.rpartition("@")
    return url.replace(f"//{login}{at}", "//", 1)


def _videos_in(stored: dict[str, Any]) -> list[Video]:
    videos = [Video(**fields) for fields in stored["videos"][:MAX_VIDEOS]]
    for video in videos:
        kinds = (video.url, str), (video.title, str | None), (video.live, bool)
        if not all(isinstance(value, kind) for value, kind in kinds):
            raise TypeError
        if not (0 <= video.position_s <= MAX_POSITION_S and 0 <= video.duration_s < float("inf")):
            raise ValueError
        check_url(video.url)
    return videos
