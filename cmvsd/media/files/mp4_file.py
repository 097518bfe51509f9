"""A plain MP4 or QuickTime file, with its `moov` at either end, and with fragments or without."""

from collections.abc import Sequence
from functools import cache

from cmvsd.media.codecs import Codec, codec_name, codec_of
from cmvsd.media.containers import boxes
from cmvsd.media.containers.boxes import Box, children, fields, find, find_all, pack, require
from cmvsd.media.containers.mp4_tracks import read_movie, track_number
from cmvsd.media.errors import MediaError
from cmvsd.media.files.cuts import MICROSECONDS, REMEDY, FileCuts, Mark
from cmvsd.media.files.edits import Edit, cuts_off, read_edits, shift_during
from cmvsd.media.files.mp4_fragments import box_at, find_fragments
from cmvsd.media.files.mp4_frames import ListedTrack, Mp4Frames
from cmvsd.media.files.offer import (
    MAX_TRACKS,
    Contents,
    FileTrack,
    UnplayableError,
    lead_of,
    variants,
)
from cmvsd.media.files.sample_table import SampleTable
from cmvsd.media.reading import Reading, RemoteFile
from cmvsd.text import printable

MAX_BOXES_BEFORE_MOOV = 32
MAX_HEAD_BYTES = 256 * 2**10  # of what describes the tracks, which goes with every segment

# What the player reads of a track.
_KEPT = {
    b"trak": (b"tkhd", b"edts", b"mdia"),
    b"mdia": (b"mdhd", b"hdlr", b"minf"),
    b"minf": (b"stbl",),
    b"stbl": (b"stsd",),
}
_STILLS = (b"jpeg", b"png ")  # a cover, or the pictures of chapters
_SUBTITLES = (b"sbtl", b"subt", b"clcp")
_MAX_UNCOMPRESSED_BYTES = 32  # of one sample of all channels, which QuickTime lists as a frame


def read_mp4_file(file: RemoteFile, hasty: bool) -> Reading[Contents]:
    """For `hasty`, see `find_fragments`."""
    place = yield from _find_moov(file)
    data = (yield from file.read(place.start, place.size))[: place.size]
    moov = require(data, "moov")
    traks = {track_number(data, trak): trak for trak in find_all(data, moov, b"trak")}
    described = (_describe(data, moov, trak) for trak in list(traks.values())[: MAX_TRACKS + 1])
    tracks = [track for track in described if track]

    def head(chosen: Sequence[FileTrack]) -> bytes:
        return _head(data, moov, [traks[track.number] for track in chosen])

    @cache
    def listed(track: FileTrack) -> ListedTrack:
        own = read_movie(head([track])).tracks[track.number]
        table = SampleTable(data, require(data, "mdia/minf/stbl", traks[track.number]))
        return ListedTrack(track.number, own.timescale, own.shift_s, table)

    marks: list[Mark] = []
    lead = lead_of(tracks)
    if lead and find(data, "mvex", moov):
        movie = read_movie(head([lead]))
        marks = yield from find_fragments(file, place.end, movie, listed(lead), hasty)

    @cache
    def edits_of(number: int) -> list[Edit]:
        return read_edits(data, moov, traks[number])

    kept = _kept_edits(listed(lead), edits_of(lead.number)) if lead and not marks else []

    def cut(chosen: Sequence[FileTrack]) -> tuple[tuple[FileCuts, ...], int]:
        own, prefix = [listed(track) for track in chosen], head(chosen)
        end = Mark(max(track.end_us for track in own), 0)
        whole = FileCuts(file, prefix, marks or [end], Mp4Frames(own))
        listed_bytes = sum(sum(track.table.sizes_bytes) for track in own)
        edited = []
        for edit in kept:
            shifts_s = (shift_during(edits_of(track.number), edit) - edit.start_s for track in own)
            shifted = [*map(ListedTrack.shifted, own, shifts_s)]
            end_us = _length_us(shifted[0], edit)
            edited.append(FileCuts(file, prefix, [Mark(end_us, 0)], Mp4Frames(shifted, end_us)))
        return tuple(edited or [whole]), whole.bandwidth(file.size_bytes if marks else listed_bytes)

    has_subtitles = any(_is_subtitles(data, trak) for trak in traks.values())
    return Contents(variants("mp4", tracks, cut), tracks, has_subtitles, edited=bool(kept))


def _kept_edits(lead: ListedTrack, edits: list[Edit]) -> list[Edit]:
    """Returns those that have frames, or none if the whole track plays."""
    first_s = lead.table.shown_at(0) / lead.timescale
    if not cuts_off(edits, first_s, lead.end_us / MICROSECONDS - lead.shift_s):
        return []
    shifted = ((edit, lead.shifted(edit.shift_s - edit.start_s)) for edit in edits)
    return [edit for edit, track in shifted if track.frames_until(_length_us(track, edit))]


def _length_us(shifted: ListedTrack, edit: Edit) -> int:
    return round(min((edit.end_s - edit.start_s) * MICROSECONDS, shifted.end_us))


def _handler(data: bytes, trak: Box) -> bytes:
    at = require(data, "mdia/hdlr", trak).body + 8
    return data[at : at + 4]


def _is_enabled(data: bytes, trak: Box) -> bool:
    return bool(fields(data, require(data, "tkhd", trak), "I")[0] & 1)


def _is_subtitles(data: bytes, trak: Box) -> bool:
    """QuickTime's text is that too, unless it is disabled, as a list of chapters is."""
    handler = _handler(data, trak)
    return handler in _SUBTITLES or (handler == b"text" and _is_enabled(data, trak))


def _find_moov(file: RemoteFile) -> Reading[Box]:
    """Only the header of an `mdat` that comes first is read."""
    offset = 0
    for _ in range(MAX_BOXES_BEFORE_MOOV):
        box = yield from box_at(file, offset)
        if box is None or box.kind == b"moof" or box.end > file.size_bytes:
            break
        if box.kind == b"moov":
            return box
        offset = box.end
    raise UnplayableError(
        "The MP4 file has no whole index ('moov'). It is cut short, still being written, or one "
        "segment of a stream. Give the URL of the whole file, or of the manifest."
    )


def _describe(data: bytes, moov: Box, trak: Box) -> FileTrack | None:
    """None for a track that is neither the picture nor sound."""
    if (handler := _handler(data, trak)) not in (b"vide", b"soun"):
        return None
    video, number = handler == b"vide", track_number(data, trak)
    entry = next(children(data, require(data, "mdia/minf/stbl/stsd", trak), 8), None)
    if entry is None or entry.kind in _STILLS:
        return None
    name, needs = printable(entry.name.strip(), 4), ""
    protected = entry.kind in (b"encv", b"enca")
    if codec_of(entry.name):
        form = read_movie(_head(data, moov, [trak])).tracks[number].formats[0]
        if form.video != video:
            raise boxes.broken("a track's codec is of the wrong kind")
        if form.codec is Codec.H264:
            name = f"{name}.{form.config[1:4].hex()}"
        elif not video:  # `mp4a` stands for several
            name = codec_name(form.codec)
    elif not protected:
        needs = f"a decoder for '{name}'"
    width, height = fields(data, entry, "HH", 24) if video else (0, 0)
    stsz = find(data, "mdia/minf/stbl/stsz", trak)
    if (
        not (video or needs)
        and stsz
        and 0 < fields(data, stsz, "4xI")[0] <= _MAX_UNCOMPRESSED_BYTES
    ):
        needs = f"a reader for uncompressed sound ('{name}')"
    language = _language(data, require(data, "mdia/mdhd", trak))
    return FileTrack(
        number, video, name, (width, height), language, _is_enabled(data, trak), protected, needs
    )


def _language(data: bytes, mdhd: Box) -> str:
    """Three letters of five bits. QuickTime's own numbers for languages make none."""
    (packed,) = fields(data, mdhd, "H", 32 if fields(data, mdhd, "B")[0] else 20)
    letters = "".join(chr(0x60 + (packed >> shift & 31)) for shift in (10, 5, 0))
    return letters if letters.isalpha() else ""


def _head(data: bytes, moov: Box, traks: Sequence[Box]) -> bytes:
    """A `moov` with just these tracks, and without their tables."""

    def trimmed(box: Box) -> bytes:
        if box.kind not in _KEPT:
            return data[box.start : box.end]
        inside = (child for child in children(data, box) if child.kind in _KEPT[box.kind])
        return pack(box.kind, *map(trimmed, inside))

    shared = (box for box in children(data, moov) if box.kind in (b"mvhd", b"mvex"))
    head = pack(b"moov", *map(trimmed, (*shared, *traks)))
    if len(head) > MAX_HEAD_BYTES:
        raise MediaError(f"The file describes its tracks in over 256 KiB. {REMEDY}.")
    return head
