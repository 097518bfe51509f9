"""Decides how VLC enters a raw source: with which demuxer, at which byte, and whether it may seek.

VLC's first byte is always a known container's, as judged here on the very bytes that it is given.
Some of its stream filters are tried whatever the demuxer, and one of those reads manifests.
"""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass

from cmvsd.media.containers.fragment_search import bytes_from, find_entry
from cmvsd.media.errors import MediaError
from cmvsd.media.signatures import (
    ID3_HEADER_BYTES,
    MP4,
    SEARCHED_BYTES,
    Container,
    Found,
    find_container,
    id3_bytes,
)
from cmvsd.playback.output import RawCue
from cmvsd.playback.vlc.child.raw.reader import Reader

MAX_TAGS = 16


@dataclass(frozen=True, slots=True)
class Entry:
    container: Container
    start: int  # the offset of VLC's first byte of media
    options: tuple[str, ...]
    position_s: float  # at which it will begin
    pieces: Iterator[bytes] | None = None  # for a pipe; with None, VLC reads wherever it likes
    measuring: bool = False  # VLC is only to tell the length, from which the place then follows


def choose_entry(reader: Reader, cue: RawCue) -> Entry | None:
    """Returns None if the source is in no known container. It waits for bytes."""
    found = _find(reader, _after_tags(reader))
    if found is None:
        return None
    container, start = found
    if not cue.size_bytes:
        return _piped(reader, found, cue.position_s)
    if cue.position_s:
        return _enter_midway(reader, found, cue)
    # VLC would read all of a file in search of an index, or to reach one that is at its end.
    if not cue.indexed:
        return _piped(reader, found, 0.0)
    index_is_last = container is MP4 and b"moov" not in reader.read_fully(start, SEARCHED_BYTES)
    if not cue.pooled and not index_is_last:
        return _piped(reader, found, 0.0)
    return Entry(container, start, _demuxer(container, seeking=True), 0.0)


def _enter_midway(reader: Reader, found: Found, cue: RawCue) -> Entry:
    container, start = found
    options = _demuxer(container, seeking=True, indexed=cue.indexed)
    if container.by_offset and not cue.duration_s:
        return Entry(container, start, (*options, ":start-paused"), 0.0, measuring=True)
    if container.by_offset:
        share = min(cue.position_s / cue.duration_s, 1.0)
        guess = start + round(share * (cue.size_bytes - start))
        frame = _find(reader, guess)
        offset = frame.offset if frame else cue.size_bytes
        return _piped(reader, Found(container, offset), cue.position_s)
    if container is MP4 and not cue.indexed:
        with contextlib.suppress(MediaError):
            place = find_entry(reader.read_fully, cue.size_bytes, cue.position_s)
            pieces = bytes_from(reader.read_fully, place)
            return Entry(container, place.offset, options, place.position_s, pieces)
    return Entry(container, start, (*options, f":start-time={cue.position_s:.3f}"), cue.position_s)


def _piped(reader: Reader, found: Found, position_s: float) -> Entry:
    options = _demuxer(found.container, seeking=False)
    return Entry(found.container, found.offset, options, position_s, reader.pieces(found.offset))


def _demuxer(container: Container, *, seeking: bool, indexed: bool = True) -> tuple[str, ...]:
    """VLC's own demuxers each suit one case, and FFmpeg's serve the others.

    Those for broadcasts cannot seek in a remote file. The rest go back as they open a file, and
    need its index to seek.
    """
    own_suits = not seeking if container.broadcast else seeking and indexed
    if container.demuxer and (own_suits or not container.avformat):
        return (f":demux={container.demuxer}",)
    return ":demux=avformat", f":avformat-format={container.avformat}"


def _after_tags(reader: Reader) -> int:
    offset = 0
    for _ in range(MAX_TAGS):
        offset += id3_bytes(reader.read_fully(offset, ID3_HEADER_BYTES))
    return offset


def _find(reader: Reader, offset: int) -> Found | None:
    """It reads no more than it needs, since a radio station sends only 4 kB a second."""
    head = reader.read_fully(offset, 32)
    while not (found := find_container(head)) and len(head) < SEARCHED_BYTES:
        more = reader.read(offset + len(head), SEARCHED_BYTES - len(head))
        if not more:
            break
        head += more
    return found and Found(found.container, offset + found.offset)
