"""How long a manifest takes to open, beside a bare ElementTree parse of the same bytes.

    python benchmarks/manifest.py

Opening includes the first segment and its URLs. The video has ten levels and one sound, in 2 s
segments. Times are the processor's, the median of several runs; memory is the peak while opening.
"""

import platform
import statistics
import struct
import time
import tracemalloc
from functools import partial
from xml.etree import ElementTree

from cmvsd.media.checks.verify import Verifier
from cmvsd.media.choice import Preferences
from cmvsd.media.errors import MediaError
from cmvsd.media.opening import open_presentation
from cmvsd.media.presentation import Body, Role

URL = "https://origin.test/film/film.mpd"
LEVELS = 10
RUNS = 7


def template(entries=""):
    timing = "" if entries else ' duration="180000"'
    timeline = f"<SegmentTimeline>{entries}</SegmentTimeline>" if entries else ""
    return (
        f'<SegmentTemplate timescale="90000"{timing} initialization="$RepresentationID$/init.mp4" '
        f'media="$RepresentationID$/$Number$.m4s">{timeline}</SegmentTemplate>'
    )


def uneven(count, swing=90):
    """No two neighbours are equal, so each segment needs an S element of its own."""
    return f'<S d="{180000 + swing}"/><S d="{180000 - swing}"/>' * (count // 2)


def timed(count, track):
    """Each S states its own start, so none is plain, and no two levels are alike."""
    return template("".join(f'<S t="{n * 180000 + track}" d="180000"/>' for n in range(count)))


def listed(count, track):
    size = 50_000 * (track + 1)
    urls = "".join(
        f'<SegmentURL mediaRange="{n * size + 900}-{(n + 1) * size + 899}"/>' for n in range(count)
    )
    return f'<BaseURL>{track}.mp4</BaseURL><SegmentList duration="2">{urls}</SegmentList>'


def index(count, swing=0):
    body = struct.pack(">IIIIIxxH", 0, 1, 1000, 0, 0, count)
    pair = [struct.pack(">III", 250_000, 2000 + each, 1 << 31) for each in (swing, -swing)]
    body += b"".join(pair) * (count // 2)
    return struct.pack(">I4s", 8 + len(body), b"sidx") + body


def indexed(count, track):
    last = 899 + len(index(count))
    return f'<BaseURL>{track}.mp4</BaseURL><SegmentBase indexRange="900-{last}"/>'


# Each gives what an AdaptationSet holds, and what each of its Representations does.
FORMS = {
    "template": (lambda count: template(), None),
    "timeline, one run": (lambda count: template(f'<S d="180000" r="{count - 1}"/>'), None),
    "an S per segment": (lambda count: template(uneven(count)), None),
    "  repeated in each level": (None, lambda count, track: template(uneven(count))),
    "  different in each level": (None, lambda count, track: template(uneven(count, 90 + track))),
    "list of byte ranges": (None, listed),
    "sidx": (None, indexed),
    "  of uneven segments": (None, indexed),
}
# Printed with the others, but no part of the figure in `opening.py`.
KNOWN_SLOW = {"an S with @t per segment": (None, timed)}


def manifest(form, hours):
    count = hours * 1800
    shared, own = (FORMS | KNOWN_SLOW)[form]

    def adaptation_set(attributes, tracks):
        levels = "".join(
            f'<Representation id="{track}" bandwidth="{200_000 * (track + 1)}">'
            f"{own(count, track) if own else ''}</Representation>"
            for track in tracks
        )
        return (
            f"<AdaptationSet {attributes}>{shared(count) if shared else ''}{levels}</AdaptationSet>"
        )

    video = adaptation_set('mimeType="video/mp4" codecs="avc1.64001f"', range(1, LEVELS + 1))
    audio = adaptation_set('mimeType="audio/mp4" codecs="mp4a.40.2"', [0])
    return (
        f'<MPD xmlns="urn:mpeg:dash:schema:mpd:2011" mediaPresentationDuration="PT{hours}H">'
        f"<Period>{video}{audio}</Period></MPD>"
    ).encode()


def open_and_start(document, sidx):
    opening = open_presentation(URL, Preferences())
    try:
        parts = next(opening)
        while True:
            data = document if parts[0].role is Role.MANIFEST else sidx
            parts = opening.send((Body(data, URL),) * len(parts))
    except StopIteration as done:
        presentation = done.value
    assert len(presentation.segment(0).ladder) == LEVELS
    presentation.parts(0, 0)
    return presentation


def median_ms(work):
    times_ms = []
    for _ in range(RUNS):
        start_s = time.process_time()
        work()
        times_ms.append(1000 * (time.process_time() - start_s))
    return statistics.median(times_ms)


def peak_mb(work):
    tracemalloc.start()
    work()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak / 1e6


def report_opening():
    print(
        f"{'':26}{'hours':>6}{'kB':>8}{'open ms':>9}{'MB':>6}{'growth':>8}{'parse ms':>10}{'MB':>6}"
    )
    for form in FORMS | KNOWN_SLOW:
        first_ms = None
        for hours in (3, 30):
            document = manifest(form, hours)
            ours = partial(open_and_start, document, index(hours * 1800, "uneven" in form))
            row = f"{form if hours == 3 else '':26}{hours:6}{len(document) / 1000:8.0f}"
            try:
                assert len(ours()) == hours * 1800
            except MediaError as error:
                print(f"{row}  {str(error).partition(',')[0]}")
                continue
            open_ms = median_ms(ours)
            growth = f"{open_ms / first_ms:.1f}x" if first_ms else ""
            first_ms = open_ms
            bare = partial(ElementTree.fromstring, document)
            print(
                f"{row}{open_ms:9.1f}{peak_mb(ours):6.1f}{growth:>8}"
                f"{median_ms(bare):10.1f}{peak_mb(bare):6.1f}"
            )


def report_use():
    presentation = open_and_start(manifest("an S per segment", 3), b"")

    def visit(indexes):
        for number in indexes:
            presentation.segment(number)
            presentation.parts(number, 5)

    fresh_us = median_ms(partial(visit, range(1000)))
    again_us = median_ms(partial(visit, [7] * 1000))
    print(f"\nsegment() and parts(): {fresh_us:.0f} us the first time, {again_us:.1f} us again")

    chunks = [struct.pack(">I4sI4s", 8, b"moof", 8 + 2**25, b"mdat"), *[bytes(2**16)] * 2**9]

    def verify():
        verifier = Verifier(Role.VIDEO)
        for chunk in chunks:
            verifier.feed(chunk)
        verifier.finish()

    join_ms = median_ms(partial(b"".join, chunks))
    print(f"Verifying 32 MiB: {median_ms(verify):.2f} ms; copying it once: {join_ms:.2f} ms")


if __name__ == "__main__":
    print(f"Python {platform.python_version()} on {platform.machine()}; parse = bare ElementTree\n")
    report_opening()
    report_use()
