"""The processor time that HLS costs: opening a long playlist, and remuxing MPEG-TS."""

import subprocess
import tempfile
from functools import partial
from pathlib import Path

from benchmarks.figures import Figure, Goal
from benchmarks.manifest import median_ms
from benchmarks.trials import Trial
from cmvsd.media.choice import Preferences
from cmvsd.media.opening import open_presentation
from cmvsd.media.presentation import Body, LoadedSegment
from cmvsd.playback.feed.remuxer import Remuxer

URL = "https://origin.test/film/film.m3u8"
SEGMENTS = 54_000
CLIP_S, CLIP_MBPS = 10, 5

# What each form has for its nth segment.
FORMS = {
    "names": lambda n: f"#EXTINF:2.002,\nsegment-{n}.ts",
    "signed, of uneven lengths": lambda n: f"#EXTINF:{2 + n % 997 / 1e4},\n{n}.ts?token={n:032x}",
    "byte ranges": lambda n: f"#EXTINF:2,\n#EXT-X-BYTERANGE:500000@{500_000 * n}\nfilm.ts",
    "dates": lambda n: (
        f"#EXT-X-PROGRAM-DATE-TIME:2024-01-01T00:00:{n % 60:02}Z\n#EXTINF:2,\n{n}.ts"
    ),
}


def playlist(_workspace):
    times_ms = []
    for entry in FORMS.values():
        text = "\n".join(["#EXTM3U", *map(entry, range(SEGMENTS)), "#EXT-X-ENDLIST"]).encode()
        assert len(_open(text)) == SEGMENTS
        times_ms.append(median_ms(partial(_open, text)))
    label = f"Opening a playlist of {SEGMENTS:,} segments, slowest form, ms"
    return [Figure(label, max(times_ms), goal=Goal(200))]


def remuxing(_workspace):
    """Noise, so that the encoder spends its whole bitrate on a small picture."""
    rate = f"{CLIP_MBPS}M"
    command = (
        f"ffmpeg -v error -f lavfi -i color=s=320x180:r=30:d={CLIP_S},noise=alls=90:allf=t "
        f"-f lavfi -i sine=r=48000:d={CLIP_S} -c:v libx264 -preset ultrafast -g 60 -b:v {rate} "
        f"-maxrate {rate} -bufsize 1M -c:a aac -f hls -hls_time 2 -hls_playlist_type vod v.m3u8"
    )
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(command.split(), cwd=folder, check=True, stdin=subprocess.DEVNULL)
        files = {path.name: path.read_bytes() for path in Path(folder).iterdir()}
    presentation = _open(files.pop("v.m3u8"))
    assert 8e-6 * sum(map(len, files.values())) / CLIP_S >= CLIP_MBPS

    def remux():
        remuxer = Remuxer(0.0, None, 5, print)
        for index in range(len(presentation)):
            (part,) = presentation.parts(index, 0)
            pieces = ((part.role, files[part.resource.urls[0].rpartition("/")[2]]),)
            remuxer.add(LoadedSegment(presentation.segment(index), 0, pieces)).take()

    label = f"Remuxing MPEG-TS at {CLIP_MBPS} Mbps, % of a core"
    return [Figure(label, median_ms(remux) / CLIP_S / 10, goal=Goal(3))]


def _open(text):
    """Up to the first segment's URL."""
    opening = open_presentation(URL, Preferences())
    next(opening)
    try:
        opening.send((Body(text, URL),))
    except StopIteration as done:
        done.value.parts(0, 0)
        return done.value
    raise AssertionError("A media playlist needs no other document.")


TRIALS = [Trial(playlist, repeated=False), Trial(remuxing, repeated=False)]
