"""A player in this process, fed by hand."""

import asyncio

from cmvsd.playback.player import Player
from tests.playback.pattern import MANIFEST, Video
from tests.playback.screen import PATIENT_ARGS


class Viewer:
    def __init__(self, screen):
        self.screen = screen
        self.heard = []
        self.player = Player("vlc", PATIENT_ARGS, lambda *playhead: self.heard.append(playhead))
        self.video = None

    def open(self, folder, manifest=MANIFEST):
        self.video = Video(folder, manifest)
        self.player.prepare()
        self.player.open(self.video.presentation)

    def add(self, indices, levels=None):
        for place, index in enumerate(indices):
            level = levels[index] if levels else 0
            self.player.add(self.video.loaded(index, level, entry=place == 0))

    async def play(self, folder, levels=None, manifest=MANIFEST):
        self.open(folder, manifest)
        self.add(range(len(self.video)), levels)
        return await self.reach("ended")

    async def until(self, condition, timeout_s=90):
        for _ in range(timeout_s * 50):
            if condition(report := self.player.report()):
                return report
            await asyncio.sleep(0.02)
        raise AssertionError(f"Still waiting, with {report} and {self.player.notices()}")

    async def reach(self, state):
        report = await self.until(lambda report: report.state in (state, "failed"))
        assert report.state == state, report
        return report

    async def see(self, number):
        await self.until(lambda _: max(filter(None, self.screen.numbers()), default=0) >= number)

    def warnings(self):
        return {notice.code for notice in self.player.notices()}
