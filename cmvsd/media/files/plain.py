"""From the first bytes of plain files to the Manifest that they would have, or to a raw source.

An MP4 or a WebM is cut into segments by its index. That needs no VLC, gives exact times, follows
edit lists, and lets several files be the levels and the sound of one video. Whatever that does not
play in full goes to VLC as it is.
"""

from collections.abc import Sequence
from dataclasses import replace

from cmvsd.media.containers import boxes
from cmvsd.media.errors import MediaError
from cmvsd.media.files.mp4_file import read_mp4_file
from cmvsd.media.files.offer import Contents, NoIndexError, UnplayableError
from cmvsd.media.files.webm_file import read_webm_file, stated_size
from cmvsd.media.presentation import Body, HeadPart, Part, Resource, Role
from cmvsd.media.raw import MAX_WHOLE_BYTES, RawSource
from cmvsd.media.reading import Reading, RemoteFile
from cmvsd.media.signatures import MATROSKA, MP4, find_container, id3_bytes
from cmvsd.media.sniff import identify, not_a_manifest
from cmvsd.media.tracks.manifest import Manifest, Period

HEAD_BYTES = 32 * 2**10  # holds the index of a short clip

_INDEXES = (b"moov", b"moof")

# What was read of each file's index, by the file's size and the hash of its head.
KnownFiles = dict[tuple[int, int], Contents]


def head_of(url: str) -> Part:
    return HeadPart(Role.INDEX, Resource((url,), (0, HEAD_BYTES - 1)))


def read_file(head: Body, known: KnownFiles, *, hasty: bool = False) -> Reading[Contents]:
    """In `hasty` reading, fragments that look too many to be walked are given up at once."""
    found = find_container(head.data)
    if found is None or found.container not in (MP4, MATROSKA) or not head.file_bytes:
        raise MediaError(
            "A video in several files plays only if each is an MP4 or a WebM of a stated length. "
            "Try another video."
        )
    key = (head.file_bytes, hash(head.data))
    if key not in known:
        file = RemoteFile((head.url,), head)
        reading = read_mp4_file(file, hasty) if found.container is MP4 else read_webm_file(file)
        known[key] = yield from reading
    return known[key]


def read_single_file(
    url: str, head: Body, known: KnownFiles, *, for_vlc: bool
) -> Reading[tuple[Contents, RawSource | None]]:
    """Returns what its index lists, and the raw source to play in place of that, if any.

    `url` is the one that was asked for, since the one that it led to may serve only once.
    """
    found = find_container(head.data)
    tagged = id3_bytes(head.data) > 0  # as MP3 and AAC are
    may_be_midway = not head.file_bytes and bool(head.data)  # in a broadcast, and too short to tell
    if not (found or tagged or may_be_midway):
        raise not_a_manifest(identify(head.data))
    broadcast = found.container.broadcast if found and not tagged else True
    raw = RawSource(url, head.file_bytes, pooled=False, broadcast=broadcast, format=_name(head))
    if head.ranged and head.file_bytes:
        size_bytes = min(stated_size(head.data) or head.file_bytes, head.file_bytes)
        raw = replace(
            raw,
            url=head.url,
            size_bytes=size_bytes,
            pooled=True,
            edition=head.edition,
            padding_bytes=head.file_bytes - size_bytes,
        )
    fits = 0 < head.file_bytes <= MAX_WHOLE_BYTES
    if found and found.container is MP4 and not (raw.pooled or fits) and _is_index_last(head.data):
        raise MediaError(
            "This MP4 has its index at its end, and the server gives no ranges of it. Serve it "
            "from one that honours Range requests, or move the index to the front with "
            "`ffmpeg -i FILE -c copy -movflags faststart NEW.mp4`."
        )
    may_skip = fits and not for_vlc
    if not (found and found.container in (MP4, MATROSKA) and (raw.pooled or may_skip)):
        return Contents(), raw
    try:
        contents = yield from read_file(head, known, hasty=for_vlc)
    except NoIndexError:
        return Contents(), replace(raw, indexed=False)
    except MediaError as error:
        if isinstance(error, UnplayableError) or not for_vlc:
            raise
        return Contents(), raw
    return contents, raw if contents.is_better_in_vlc else None


def _name(head: Body) -> str:
    tag_bytes = id3_bytes(head.data)
    if found := find_container(head.data[tag_bytes:]):
        return found.container.name
    return "MP3, or other sound with an ID3 tag" if tag_bytes else ""


def _is_index_last(head: bytes) -> bool:
    """Whether an MP4's frames come before any index, and reach past `head`."""
    offset = 0
    while (box := boxes.read_header(head, offset, len(head))) and box.kind not in _INDEXES:
        if box.kind == b"mdat" and box.end >= len(head):
            return True
        offset = box.end
    return False


def manifest_of(url: str, files: Sequence[tuple[str, Contents]]) -> Manifest:
    """Several files, each with its URL, are the levels of one video and its sound."""
    periods = []
    for edit in range(min(contents.edit_count for _, contents in files)):
        tracks = []
        for number, (file_url, contents) in enumerate(files):
            for variant in contents.variants:
                track = variant.encoding(file_url, edit)
                tracks.append(
                    replace(track, id=f"{number}:{track.id}") if len(files) > 1 else track
                )
        video = tuple(track for track in tracks if track.content == "video")
        audio = tuple(track for track in tracks if track.content == "audio")
        periods.append(Period(None, video, audio, remote=False))
    return Manifest(url, live=False, periods=tuple(periods))
