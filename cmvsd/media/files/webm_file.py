"""A plain WebM file, with its Cues at either end."""

from collections.abc import Sequence
from fractions import Fraction

from cmvsd.media.codecs import Codec, codec_name
from cmvsd.media.containers import cues, ebml
from cmvsd.media.containers.ebml import Id, TrackType
from cmvsd.media.containers.matroska import element
from cmvsd.media.errors import MediaError
from cmvsd.media.files.cuts import FileCuts, Mark, marks_of
from cmvsd.media.files.offer import FileTrack, Variant, lead_of, variants
from cmvsd.media.reading import Reading, RemoteFile
from cmvsd.media.tracks.segments import IndexedFile
from cmvsd.text import printable

MAX_TRACKS_BYTES = 256 * 2**10  # it goes with every segment

# Matroska stores no decoding times, which these need since they reorder their pictures.
_REORDERING = (Codec.H264, Codec.HEVC, Codec.MPEG4)


def read_webm_file(file: RemoteFile) -> Reading[list[Variant]]:
    head = yield from cues.read_head(file)
    if head.tracks is None:
        raise ebml.broken("it has no Tracks element")
    if head.cues is None or head.cues >= file.size_bytes:
        raise MediaError(
            "The WebM file has no index (Cues), or is cut short before it, so it cannot be fetched "
            "in ranges. Copy it into a new file with `ffmpeg -i FILE -c copy NEW.webm`."
        )
    body = yield from cues.read_body(file, head.tracks, Id.TRACKS, 0)
    if len(body) > MAX_TRACKS_BYTES:
        raise ebml.broken(f"it describes its tracks in over {MAX_TRACKS_BYTES // 2**10} KiB")
    entries = (entry for kind, entry in ebml.iter_elements(body) if kind == Id.TRACK)
    tracks = {track: entry for entry in entries if (track := _describe(entry))}
    marks: list[Mark] = []
    if lead := lead_of(list(tracks)):
        source = IndexedFile(file.urls, None, None, None, Fraction())
        head.end = min(head.end or file.size_bytes, file.size_bytes)
        marks = marks_of((yield from cues.read_cues(file, head, source, lead.number)))

    def cut(chosen: Sequence[FileTrack]) -> tuple[FileCuts, int]:
        info = element(Id.INFO, element(Id.TIMESTAMP_SCALE, head.tick_ns))
        listed = element(Id.TRACKS, *(element(Id.TRACK, tracks[track]) for track in chosen))
        return FileCuts(file.size_bytes, info + listed, marks), file.size_bytes

    return variants("webm", list(tracks), cut)


def _describe(entry: bytes) -> FileTrack | None:
    """None for a track that is neither the picture nor sound."""
    fields = dict(ebml.iter_elements(entry, Id.VIDEO))

    def number(kind: Id, default: bytes = b"") -> int:
        return ebml.unsigned(fields.get(kind, default))

    def text(kind: Id, default: bytes = b"") -> str:
        return printable(fields.get(kind, default).rstrip(b"\0").decode("latin-1"), 32)

    if number(Id.TRACK_TYPE) not in tuple(TrackType):
        return None
    name = text(Id.CODEC)
    if name in _REORDERING:
        raise MediaError(
            "cmvsd plays Matroska files only with WebM's codecs: VP8, VP9 and AV1. Copy this one "
            "into an MP4 with `ffmpeg -i FILE -c copy -movflags +faststart NEW.mp4`."
        )
    known = name in tuple(Codec)
    return FileTrack(
        number(Id.TRACK_NUMBER),
        number(Id.TRACK_TYPE) == TrackType.VIDEO,
        codec_name(Codec(name)) if known else name,
        (number(Id.PIXEL_WIDTH), number(Id.PIXEL_HEIGHT)),
        text(Id.LANGUAGE, b"eng"),
        bool(number(Id.FLAG_DEFAULT, b"\1")),
        Id.CONTENT_ENCODINGS in fields,
        "" if known else f"a decoder for '{name}'",
    )
