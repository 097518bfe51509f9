"""Subtitles in each of their forms, from cues of (start, end, text)."""

import html
import itertools
import struct

from tests.media.making import box

TIMESCALE = 1000


def clock(time_s):
    return f"{int(time_s // 3600):02}:{int(time_s // 60 % 60):02}:{time_s % 60:06.3f}"


def webvtt(cues, header=""):
    blocks = (f"{clock(a)} --> {clock(b)}\n{html.escape(text, False)}\n" for a, b, text in cues)
    return f"WEBVTT\n{header}\n" + "\n".join(blocks)


def tt(body, attributes=""):
    return f'<tt xmlns="http://www.w3.org/ns/ttml" {attributes}><body>{body}</body></tt>'


def ttml(cues):
    lines = (f'<p begin="{clock(a)}" end="{clock(b)}">{html.escape(t)}</p>' for a, b, t in cues)
    return tt(f"<div>{''.join(lines)}</div>")


def during(cues, start_s, end_s):
    return [cue for cue in cues if cue[0] < end_s and cue[1] > start_s]


def moved(cues, by_s):
    return [(start_s + by_s, end_s + by_s, text) for start_s, end_s, text in cues]


def init(codec):
    handler = box("hdlr", bytes(8), b"text" if codec == "wvtt" else b"subt", bytes(13))
    table = box("stbl", box("stsd", struct.pack(">4xI", 1), box(codec, bytes(8))))
    media = box("mdia", box("mdhd", struct.pack(">12xI8x", TIMESCALE)), handler, box("minf", table))
    track = box("trak", box("tkhd", struct.pack(">12xI68x", 1)), media)
    extends = box("mvex", box("trex", struct.pack(">4xII12x", 1, 1)))
    return box("ftyp", b"iso6") + box("moov", track, extends)


def fragment(start_s, samples):
    """Each sample is (duration, bytes)."""

    def moof(offset):
        rows = (struct.pack(">II", round(s * TIMESCALE), len(data)) for s, data in samples)
        run = box("trun", struct.pack(">IIi", 0x301, len(samples), offset), *rows)
        time = box("tfdt", struct.pack(">B3xQ", 1, round(start_s * TIMESCALE)))
        return box("moof", box("traf", box("tfhd", struct.pack(">II", 0x20000, 1)), time, run))

    return moof(len(moof(0)) + 8) + box("mdat", *(data for _, data in samples))


def segment(codec, cues, start_s, end_s):
    """WebVTT's cues are cut at each change, and TTML's are repeated whole."""
    cues = during(cues, start_s, end_s)
    if codec == "stpp":
        return fragment(start_s, [(end_s - start_s, ttml(cues).encode())])
    edges_s = sorted({start_s, end_s} | {s for cue in cues for s in cue[:2] if start_s < s < end_s})
    samples = []
    for from_s, to_s in itertools.pairwise(edges_s):
        texts = (html.escape(text, False).encode() for _, _, text in during(cues, from_s, to_s))
        shown = b"".join(box("vttc", box("payl", text)) for text in texts)
        samples.append((to_s - from_s, shown or box("vtte")))
    return fragment(start_s, samples)
