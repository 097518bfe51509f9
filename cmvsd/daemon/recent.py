"""The last videos, each with where it was left."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from cmvsd.daemon.commands import MAX_POSITION_S
from cmvsd.daemon.state_file import SOON_S, StateFile
from cmvsd.media.urls import check_url
from cmvsd.node.contract.credentials import without_login
from cmvsd.playback.report import PlayerReport

FILE_NAME = "recent.json"
FORMAT_VERSION = 1
MAX_VIDEOS = 20
SAVE_EVERY_S = 20.0  # while a video plays: what a pulled plug loses, against an SD card's wear
LEAST_OFFER_S = 10.0  # a place that is nearer than this to either end is not worth going on from
OFFER_S = 300.0  # of watching from the start again, after which the old place is given up


@dataclass(slots=True)
class Video:
    url: str
    title: str | None
    position_s: float  # 0 if it has ended, or can be played only from its start
    duration_s: float  # 0 if it is live
    live: bool

    @property
    def resumable_s(self) -> float:
        """Returns its position, or 0 if it was left so near its end that it counts as watched."""
        return self.position_s if self.duration_s - self.position_s >= LEAST_OFFER_S else 0.0


class Recent:
    def __init__(self, state_dir: Path) -> None:
        self.file = StateFile(state_dir / FILE_NAME, FORMAT_VERSION, "the last videos", self.json)
        self._videos = self.file.read(_videos_in) or []
        self._open: Video | None = None
        self._began_s = 0.0
        # Where the open video had been left. That place stays in the file while it is on offer.
        self.offer_s: float | None = None

    def json(self) -> dict[str, Any]:
        return {"videos": [asdict(video) for video in self._videos]}

    def begin(
        self, url: str, title: str | None, report: PlayerReport, placed: bool = False
    ) -> None:
        """`placed` says that the owner has chosen where it starts, so that nothing is offered."""
        url = without_login(url)
        left_s = next((video.resumable_s for video in self._videos if video.url == url), 0.0)
        is_offered = not (placed or report.live) and left_s >= report.position_s + LEAST_OFFER_S
        self.offer_s = left_s if is_offered and report.resumable else None
        self._began_s = report.position_s
        self._open = Video(url, title, 0.0, 0.0, report.live)
        others = (video for video in self._videos if video.url != url)
        self._videos = [self._open, *others][:MAX_VIDEOS]
        self.follow(report)
        self.file.save()

    def follow(self, report: PlayerReport) -> None:
        if self._open and not self._open.live:
            is_kept = report.resumable and report.state != "ended"
            offer_ends_s = min(self.offer_s or 0.0, self._began_s + OFFER_S)
            if not is_kept or report.position_s >= offer_ends_s:
                self.withdraw_offer()
            place_s = self.offer_s or round(report.position_s, 3)
            self._open.position_s = place_s if is_kept else 0.0
            self._open.duration_s = round(report.duration_s, 3)
            self.file.save(SAVE_EVERY_S if report.state in ("playing", "stalled") else SOON_S)

    def withdraw_offer(self) -> None:
        self.offer_s = None

    def leave(self, report: PlayerReport) -> None:
        if self._open:
            self.follow(report)
            self.file.save()
            self._open = self.offer_s = None

    async def clear(self) -> None:
        """The open video goes too, and does not come back. Raises CmvsdError."""
        self._videos, self._open, self.offer_s = [], None, None
        await self.file.erase()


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
