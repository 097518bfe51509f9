"""A plain WebM file, with its Cues at either end."""

import contextlib
from collections.abc import Sequence
from fractions import Fraction

from cmvsd.media.codecs import Codec, codec_name
from cmvsd.media.containers import cues, ebml
from cmvsd.media.containers.ebml import Id, TrackType
from cmvsd.media.containers.matroska import element
from cmvsd.media.errors import MediaError
from cmvsd.media.files.cuts import FileCuts, Mark, marks_of
from cmvsd.media.files.offer import Contents, FileTrack, NoIndexError, lead_of, variants
from cmvsd.media.reading import Reading, RemoteFile
from cmvsd.media.tracks.segments import IndexedFile
from cmvsd.text import printable

MAX_TRACKS_BYTES = 256 * 2**10  # it goes with every segment

# Matroska stores no decoding times, which these need since they reorder their pictures.
_REORDERING = (Codec.H264, Codec.HEVC, Codec.MPEG4)
_SUBTITLE_TYPE = b"\x11"  # RFC 9559, 5.1.4.1.3
_ENCODING, _ENCRYPTION = 0x6240, 0x5035  # 5.1.4.1.31; any other encoding is a compression


def read_webm_file(file: RemoteFile) -> Reading[Contents]:
    head = yield from cues.read_head(file)
    if head.tracks is None:
        raise ebml.broken("it has no Tracks element")
    if head.cues is None or head.cues >= file.size_bytes:
        raise NoIndexError(
            "The WebM file has no index (Cues), or is cut short before it. "
            "Copy it into a new file with `ffmpeg -i FILE -c copy NEW.webm`."
        )
    body = yield from cues.read_body(file, head.tracks, Id.TRACKS, 0)
    if len(body) > MAX_TRACKS_BYTES:
        raise ebml.broken(f"it describes its tracks in over {MAX_TRACKS_BYTES // 2**10} KiB")
    entries = [entry for kind, entry in ebml.iter_elements(body) if kind == Id.TRACK]
    tracks = {track: entry for entry in entries if (track := _describe(entry))}
    marks: list[Mark] = []
    if lead := lead_of(list(tracks)):
        source = IndexedFile(file.urls, None, None, None, Fraction())
        head.end = min(head.end or file.size_bytes, file.size_bytes)
        marks = marks_of((yield from cues.read_cues(file, head, source, lead.number)))

    def cut(chosen: Sequence[FileTrack]) -> tuple[tuple[FileCuts, ...], int]:
        info = element(Id.INFO, element(Id.TIMESTAMP_SCALE, head.tick_ns))
        listed = element(Id.TRACKS, *(element(Id.TRACK, tracks[track]) for track in chosen))
        cuts = FileCuts(file, info + listed, marks)
        return (cuts,), cuts.bandwidth(file.size_bytes)

    types = (dict(ebml.iter_elements(entry)).get(Id.TRACK_TYPE) for entry in entries)
    return Contents(variants("webm", list(tracks), cut), list(tracks), _SUBTITLE_TYPE in types)


def stated_size(head: bytes) -> int | None:
    """Returns where the Segment ends. VLC would read all that follows, in search of another."""
    with contextlib.suppress(MediaError):
        header = ebml.read_header(head, 0, len(head))
        if header and header.id == Id.EBML and header.end:
            segment = ebml.read_header(head, header.end, len(head))
            if segment and segment.id == Id.SEGMENT and segment.end != segment.body:
                return segment.end
    return None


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
    known = name in tuple(Codec)
    needs = "" if known else f"a decoder for '{name}'"
    if name in _REORDERING or Id.CONTENT_ENCODINGS in fields:
        needs = "a reader for Matroska"
    encodings = dict(ebml.iter_elements(fields.get(Id.CONTENT_ENCODINGS, b"")))
    return FileTrack(
        number(Id.TRACK_NUMBER),
        number(Id.TRACK_TYPE) == TrackType.VIDEO,
        codec_name(Codec(name)) if known else name,
        (number(Id.PIXEL_WIDTH), number(Id.PIXEL_HEIGHT)),
        text(Id.LANGUAGE, b"eng"),
        bool(number(Id.FLAG_DEFAULT, b"\1")),
        _ENCRYPTION in dict(ebml.iter_elements(encodings.get(_ENCODING, b""))),
        needs,
    )
