"""Subtitles in any form, from their bytes to the text on the screen."""

import math

from cmvsd.media.errors import MediaError
from cmvsd.media.presentation import Resource, Span, SubtitlePiece
from cmvsd.media.subtitles.cues import MAX_LINES, MAX_TEXT_LENGTH, Subtitling
from cmvsd.media.subtitles.sheets import read_sheet
from cmvsd.playback.feed.stream import Scene
from cmvsd.playback.feed.subtitles import Script
from tests.media.subtitles.writing import init, segment, tt, ttml, webvtt
from tests.playback.fakes import EvenPresentation

_CUES = [(0.5, 1.5, "é & <b>"), (1, 3, "two\nlines")]
_NESTED = '<div begin="3t" timeContainer="seq"><p dur="00:00:01:02.1">a<br/><span end="9f">b</span>'
SEEDS = [
    webvtt(_CUES, "X-TIMESTAMP-MAP=MPEGTS:900,LOCAL:00:00.000\n").encode(),
    b"1\r\n00:00:01,000 --> 00:00:02,000\r\n<i>\xe9</i> &#233;\r\n",
    ttml(_CUES).encode("utf-16"),
    b'<?xml version="1.0" encoding="koi8-r"?>' + ttml(_CUES).encode("cp1252"),
    tt(_NESTED + "</p></div>", 'tickRate="10" frameRateMultiplier="1000 1001"').encode(),
    *(init(codec) + segment(codec, _CUES, 0, 2) for codec in ("wvtt", "stpp")),
]


def show(data):
    for offset_s in (0.0, None):
        piece = SubtitlePiece(Resource(("http://origin.test/",)), Span(0, 2), 0, offset_s)
        try:
            sheet = read_sheet(piece, b"", data)
        except MediaError:
            return
        assert all(math.isfinite(cue.start_s + cue.end_s) and cue.text for cue in sheet.cues)
        scene = Scene(0.0, EvenPresentation(1).segment(0), 0.0)
        text, until_s = Script(Subtitling((sheet,))).at(scene, 1.2)
        assert until_s > 1.2
        assert len(text) <= MAX_TEXT_LENGTH
        assert text.count("\n") < MAX_LINES
        assert not set(text.encode()) & set(range(32)) - {10}
