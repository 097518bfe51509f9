"""A live stream as a series of manifests, two seconds apart and parted by NUL bytes."""

import contextlib

from cmvsd.media.choice import Preferences
from cmvsd.media.errors import MediaError
from cmvsd.media.live.follower import Follower
from cmvsd.media.opening import open_presentation, refresh
from cmvsd.media.presentation import Body, Role
from tests.media.making import URL, audio, element, level, mpd, s, template, video

_MASTER = b"""#EXTM3U
#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="a",NAME="a",URI="a"
#EXT-X-STREAM-INF:BANDWIDTH=1000,AUDIO="a"
lo
#EXT-X-STREAM-INF:BANDWIDTH=2000,AUDIO="a"
hi"""


def states(data):
    """Each request for a manifest is answered with the next, and then with the last again."""
    copies, now = data.split(b"\0")[:30], 0.0

    def answer(part):
        if part.role is Role.TIME:
            return Body(b"1970-01-01T00:01:00Z", URL)
        return Body(copies.pop(0) if len(copies) > 1 else copies[0], URL, 60 + int(now))

    def read(reading):
        try:
            parts = next(reading)
            while True:
                parts = reading.send(tuple(map(answer, parts)))
        except StopIteration as done:
            return done.value

    follower, found = Follower(lambda: now), []
    with contextlib.suppress(MediaError):
        found.append(read(open_presentation(URL, Preferences(), follower=follower)))
    if not (found and found[0].window):
        return []
    for _ in range(4):
        now += 2
        follower.build_on(found[-1])
        with contextlib.suppress(MediaError):
            found.append(read(refresh(follower, Preferences(), doubt=True)))
    return found


def _dynamic(addressing, first, *extra):
    tracks = video(addressing(first), level("lo"), level("hi", bandwidth=900_000))
    period = element("Period", tracks, audio(addressing(first)), id="0", start="PT0S")
    live = {"availabilityStartTime": "1970-01-01T00:00:01Z", "timeShiftBufferDepth": "PT9S"}
    return mpd(period, *extra, duration=None, type="dynamic", **live).encode()


def _list(first):
    urls = (f'<SegmentURL media="{first + n}"/>' for n in range(3))
    return element("SegmentList", *urls, duration=2, startNumber=first)


def _playlist(first):
    lines = [f"#EXTM3U\n#EXT-X-TARGETDURATION:2\n#EXT-X-MEDIA-SEQUENCE:{first}"]
    for n in range(first, first + 3):
        lines += ["#EXT-X-DISCONTINUITY"] * (n == 7) + [f"#EXTINF:2.0,\n{n}.ts"]
    return "\n".join(lines).encode()


_TIMING = '<UTCTiming schemeIdUri="urn:mpeg:dash:utc:http-iso:2014" value="t"/>'
SEEDS = [
    b"\0".join(_dynamic(lambda n: template(s(t=2 * n, d=2, r=2)), n) for n in (4, 5, 9)),
    b"\0".join(_dynamic(lambda n: template(s(t=2 * n, d=2, r=-1)), n) for n in (4, 5)),
    b"\0".join(_dynamic(_list, n) for n in (4, 5, 1)),
    _dynamic(lambda _: template(), 1, _TIMING, "<Location>next</Location>"),
    b"\0".join(map(_playlist, (4, 5, 7, 20, 1))),
    b"\0".join([_MASTER, *map(_playlist, (4, 4, 4, 5, 6, 5, 6, 6, 7))]),
]
