"""Live channels in memory, in 2 s segments that are numbered from 1."""

import asyncio
import math
import re
import time

from cmvsd.media.presentation import Body
from tests.daemon.live.rig import segment_body
from tests.media.making import FOLDER, audio, element, level, mpd, s, template, video

BEGAN_S = 1_800_000_000  # since 1970


def iso(time_s):
    return time.strftime("%Y-%m-%dT%H:%M:%S", time.gmtime(time_s)) + f".{int(time_s % 1 * 1e3):03}Z"


class Channel:
    def __init__(self, form, age_s=100.7, listed=10):
        self.form = form
        self.listed = listed
        self.url = FOLDER + "manifest"
        self.last = math.inf  # the segment with which it ends
        self.frozen_at = math.inf  # the segment after which it stands still
        self.missing = set()
        self.lag_s = 0.0  # of the manifests that are served
        self.late_s = 0.0  # of the segments, behind the manifest
        self.date_error_s = 0  # None for no Date header
        self.token_life_s = math.inf
        self.gone = False
        self.extra = ""  # elements of the MPD
        self.restart(age_s)

    def restart(self, age_s):
        self._began_at = asyncio.get_running_loop().time() - age_s

    @property
    def age_s(self):
        return asyncio.get_running_loop().time() - self._began_at

    def edge(self, behind_s=0.0):
        return min(int((self.age_s - behind_s) // 2), self.last, self.frozen_at)

    def get(self, url):
        name, _, token = url.removeprefix(FOLDER).partition("?")
        if self.gone or (token and self.age_s - float(token) > self.token_life_s):
            return None
        if name == "time":
            return Body(iso(BEGAN_S + self.age_s).encode(), url)
        if media := re.fullmatch(r"\w+-(t?)([0-9]+)\.\w+", name):
            number = round(int(media[2]) / 2000) + 1 if media[1] else int(media[2])
            there = self.edge() - self.listed - 3 < number <= self.edge(self.late_s)
            return segment_body(url) if there and number not in self.missing else None
        if "init" in name:
            return segment_body(url)
        newest = self.edge(self.lag_s)
        text = self.document(name, range(max(1, newest - self.listed + 1), newest + 1))
        error_s = self.date_error_s
        date_s = None if error_s is None else int(BEGAN_S + self.age_s + error_s)
        return text and Body(text.encode(), url, date_s)

    @property
    def query(self):
        return f"?{self.age_s:.3f}" if self.token_life_s < math.inf else ""

    def document(self, name, numbers):
        ended = self.last in numbers
        levels = level("lo", bandwidth=200_000), level("hi", bandwidth=900_000)
        if "list" in self.form:
            levels = [level(n, self._list(n, numbers), bandwidth=b) for n, b in _LEVELS]
            tracks = video(*levels), audio(level("a", self._list("a", numbers), bandwidth=64_000))
        else:
            tracks = video(self._template(numbers), *levels), audio(self._template(numbers))
        # ffmpeg moves a list's Period along, by segments that are a little longer than it says.
        start_s = round(2.002 * (numbers.start - 1), 1) if self.form == "ffmpeg-list" else 0
        period = element("Period", *tracks, id="0", start=f"PT{start_s}S")
        if ended:
            return mpd(
                period, duration=f"PT{start_s + 2 * len(numbers) if start_s else 2 * self.last}S"
            )
        return mpd(
            period,
            self.extra,
            duration=None,
            type="dynamic",
            availabilityStartTime=iso(BEGAN_S),
            timeShiftBufferDepth=f"PT{2 * self.listed}S",
            minimumUpdatePeriod="PT500S" if self.form in ("number", "repeat") else "PT2S",
        )

    def _template(self, numbers):
        if self.form == "number":
            return template(media="$RepresentationID$-$Number$.m4s" + self.query)
        repeats = -1 if self.form == "repeat" and self.last not in numbers else len(numbers) - 1
        entry = s(t=(numbers.start - 1) * 2000, d=2000, r=repeats) if numbers else s(d=0)
        name = "t$Time$" if self.form == "time" else "$Number$"
        media = f"$RepresentationID$-{name}.m4s{self.query}"
        first = None if self.form == "time" else numbers.start
        return template(entry, media=media, timescale=1000, startNumber=first)

    def _list(self, name, numbers):
        if self.form == "ffmpeg-list" and name == "hi" and self.last not in numbers:
            numbers = range(max(numbers.start - 1, 1), numbers.stop - 1)  # it is written too soon
        urls = (f'<SegmentURL media="{name}-{n}.m4s{self.query}"/>' for n in numbers)
        init = f'<Initialization sourceURL="{name}-init.mp4"/>'
        duration = 1984 if name == "a" and numbers.stop % 3 == 0 else 2000  # its latest segment's
        return element(
            "SegmentList", init, *urls, duration=duration, timescale=1000, startNumber=numbers.start
        )


_LEVELS = (("lo", 200_000), ("hi", 900_000))


class Playlists(Channel):
    """Each track has its own sequence numbers, unless the form is "hls"."""

    breaks = ()  # the segments that follow a discontinuity

    def document(self, name, numbers):
        muxed = "muxed" in self.form
        if name == "manifest":
            group = "" if muxed else ',AUDIO="a"'
            lines = [] if muxed else ['#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="a",NAME="a",URI="a"']
            for each, bandwidth in _LEVELS:
                lines += [f"#EXT-X-STREAM-INF:BANDWIDTH={bandwidth}{group}", each + self.query]
            return "\n".join(["#EXTM3U", *lines])
        skew = 0 if self.form == "hls" else {"lo": 0, "hi": 700, "a": 31}[name]
        lines = ["#EXT-X-TARGETDURATION:2", f"#EXT-X-MEDIA-SEQUENCE:{numbers.start + skew}"]
        for n in numbers:
            lines += ["#EXT-X-DISCONTINUITY"] * (n in self.breaks)
            if self.form == "hls-dated":
                lines.append(f"#EXT-X-PROGRAM-DATE-TIME:{iso(BEGAN_S + 2 * n)}")
            length_s = (2.005, 2.005, 1.99)[n % 3] if name == "a" else 2
            lines += [f"#EXTINF:{length_s},", f"{name}-{n}.ts{self.query}"]
        return "\n".join(["#EXTM3U", *lines, *["#EXT-X-ENDLIST"] * (self.last in numbers)])


def channel(form, **options):
    return (Playlists if form.startswith("hls") else Channel)(form, **options)


def numbers(names):
    found = (re.search(r"-(t?)([0-9]+)\.", name) for name in names)
    return [round(int(match[2]) / 2000) + 1 if match[1] else int(match[2]) for match in found]
