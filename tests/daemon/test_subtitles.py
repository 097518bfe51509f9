"""Which pieces of subtitles are fetched, and when."""

import asyncio

import pytest

from cmvsd.daemon import subtitles as module
from cmvsd.daemon.documents import Documents
from cmvsd.daemon.opener import Opener
from cmvsd.daemon.subtitles import Subtitles
from cmvsd.errors import CmvsdError
from cmvsd.media.choice import Preferences
from cmvsd.media.subtitles.tracks import subtitle_file
from cmvsd.node.contract.actions import DocumentFailed, DocumentFetched
from cmvsd.node.contract.credentials import Access
from tests.media.making import FOLDER, URL, Origin, base_url, element, level, mpd, template, video
from tests.media.subtitles.writing import webvtt


class Rig:
    """A film of 100 s, with a cue in each 10 s of each language."""

    def __init__(self):
        segments = template(duration=10, initialization=None, media="$RepresentationID$$Number$")
        sets = (
            element("AdaptationSet", level(name, segments), lang=name, mimeType="text/vtt")
            for name in ("en", "fr")
        )
        files = {"video.mpd": mpd(video(), *sets, duration="PT100S")}
        for name in (f"{language}{n}" for language in ("en", "fr") for n in range(1, 11)):
            files[name] = webvtt([(10 * int(name[2:]) - 9, 10 * int(name[2:]), name)])
        self.origin, self.asked, self.shown, self.reachable = Origin(files), [], [], True
        self.documents = Documents(self._answer)
        self.opener = Opener(URL, Access(), Preferences(), self.documents, self._answer)
        self.subtitles = Subtitles(self.shown.append)

    def _answer(self, wanted):
        self.asked.append(wanted.part.resource.urls[0].removeprefix(FOLDER))
        try:
            outcome = DocumentFetched(wanted.request, self.origin.fetch(wanted.part), "own")
        except CmvsdError as error:
            outcome = DocumentFailed(wanted.request, str(error), True)
        down = DocumentFailed(wanted.request, "No route.", False)
        self.documents.answer(outcome if self.reachable else down)

    def held(self):
        return {cue.text for sheet in self.shown[-1].sheets for cue in sheet.cues}

    def warnings(self):
        return [notice.code for notice in self.subtitles.notices()]


@pytest.fixture
async def rig(monkeypatch):
    monkeypatch.setattr(module, "FIRST_RETRY_S", 0.001)
    rig = Rig()
    await rig.opener.open()
    rig.subtitles.open(rig.opener, 0.0)
    yield rig
    rig.subtitles.close()


async def until(condition):
    for _ in range(3000):
        if condition():
            return
        await asyncio.sleep(0.01)
    raise AssertionError("the condition never held")


async def test_only_the_chosen_pieces_near_the_picture_are_fetched_and_kept(rig):
    rig.subtitles.select("en")
    await until(lambda: rig.held() == {"en1", "en2"})
    rig.subtitles.follow(1)
    await until(lambda: rig.held() == {"en1", "en2", "en3"})
    rig.subtitles.follow(62)
    await until(lambda: rig.held() == {"en6", "en7", "en8", "en9"})
    assert rig.asked[1:] == ["en1", "en2", "en3", "en7", "en6", "en8", "en9"]


async def test_an_outage_is_outlasted_but_a_refusal_is_not_paid_for_again_and_again(rig):
    rig.reachable = False
    del rig.origin.files["en2"]
    rig.subtitles.select("en")
    await until(lambda: rig.asked.count("en1") > module.MAX_REFUSALS)
    assert rig.warnings() == ["subtitles-failed"]
    rig.reachable, rig.asked = True, []
    await until(lambda: rig.held() == {"en1"} and rig.asked.count("en2") == module.MAX_REFUSALS)
    rig.subtitles.follow(50)
    await until(lambda: "en6" in rig.held())
    assert rig.asked.count("en2") == module.MAX_REFUSALS
    assert not rig.warnings()


async def test_a_reload_overrules_a_command_only_if_it_changes_the_language(rig):
    rig.subtitles.configure("en", 0.0)
    rig.subtitles.select("fra")
    rig.subtitles.configure("en", 1.5)
    await until(lambda: "fr1" in rig.held())
    assert (rig.subtitles.language, rig.shown[-1].delay_s) == ("fr", 1.5)
    rig.subtitles.configure("de", 1.5)
    assert (rig.subtitles.language, rig.held()) == (None, set())
    assert rig.warnings() == ["subtitles-missing"]


LINE = "Поезд уходит в шесть"
SUBRIP = f"1\r\n00:00:01,000 --> 00:00:02,000\r\n{LINE}\r\n"


async def test_a_file_is_read_in_the_code_page_of_its_tracks_language(rig):
    text = element("AdaptationSet", level("t", base_url("a.srt")), lang="rus", mimeType="text/vtt")
    rig.origin.files |= {"video.mpd": mpd(video(), text), "a.srt": SUBRIP.encode("cp1251")}
    await rig.opener.open()
    rig.subtitles.select("ru")
    await until(rig.held)
    assert rig.held() == {LINE}


async def test_subtitles_that_a_page_gave_as_text_are_shown_with_no_request(rig):
    rig.opener.source.subtitles = (subtitle_file("", "ru", SUBRIP.encode()),)
    await rig.opener.open()
    rig.subtitles.select("ru")
    await until(rig.held)
    assert (rig.held(), set(rig.asked)) == ({LINE}, {"video.mpd"})
