"""From the first bytes of plain files to the Manifest that they would have."""

from collections.abc import Sequence
from dataclasses import replace

from cmvsd.media.errors import MediaError
from cmvsd.media.files.mp4_file import read_mp4_file
from cmvsd.media.files.offer import Variant
from cmvsd.media.files.webm_file import read_webm_file
from cmvsd.media.presentation import Body, Part, Resource, Role
from cmvsd.media.reading import Reading, RemoteFile
from cmvsd.media.sniff import Kind, identify
from cmvsd.media.tracks.manifest import Encoding, Manifest, Period

HEAD_BYTES = 32 * 2**10  # holds the index of a short clip

# What was read of each file's index, by the file's size and the hash of its head.
KnownFiles = dict[tuple[int, int], list[Variant]]


def head_of(url: str) -> Part:
    return Part(Role.INDEX, Resource((url,), (0, HEAD_BYTES - 1)))


def read_file(head: Body, known: KnownFiles) -> Reading[list[Encoding]]:
    if not head.file_bytes:
        raise MediaError(
            "The server does not say how long the file is, so it cannot be fetched in ranges. "
            "Serve it from one that honours Range requests."
        )
    key = (head.file_bytes, hash(head.data))
    if key not in known:
        read = read_webm_file if identify(head.data) is Kind.WEBM else read_mp4_file
        known[key] = yield from read(RemoteFile((head.url,), head))
    return [variant.encoding(head.url) for variant in known[key]]


def manifest_of(url: str, files: Sequence[Sequence[Encoding]]) -> Manifest:
    """Several files are the levels of one video, and its sound."""
    tracks = [
        replace(track, id=f"{number}:{track.id}") if len(files) > 1 else track
        for number, file in enumerate(files)
        for track in file
    ]
    video = tuple(track for track in tracks if track.content == "video")
    audio = tuple(track for track in tracks if track.content == "audio")
    return Manifest(url, live=False, periods=(Period(None, video, audio, remote=False),))
