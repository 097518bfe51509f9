"""Finds variants that are sound alone, where the master playlist does not say so.

Older master playlists state only bandwidths, and many end in such a variant for poor links. Only
its bytes tell it from a small picture.
"""

from collections.abc import Sequence
from dataclasses import replace

from cmvsd.media.codecs import contents
from cmvsd.media.containers.mp4_tracks import read_movie
from cmvsd.media.containers.streams.reader import Carry, read_contents
from cmvsd.media.errors import MediaError
from cmvsd.media.hls.master import MasterPlaylist
from cmvsd.media.hls.playlist import MediaPlaylist
from cmvsd.media.presentation import Role, SparePart
from cmvsd.media.reading import Reading
from cmvsd.media.sniff import is_mp4

MAX_SOUND_BPS = 384_000  # 320 kbps of sound, in MPEG-TS; a variant with more has a picture
HEAD_BYTES = 32 * 2**10  # of a segment: over half a second at that rate


def count_sound_variants(
    master: MasterPlaylist, ladder: Sequence[tuple[int, MediaPlaylist]], query_from: str
) -> Reading[int]:
    """Returns how many of the lowest levels to leave out. Each is a bandwidth and a playlist.

    If some variant says that it has a picture, only such ones are in the ladder.
    """
    stated = any(each.height or "video" in contents(each.codecs) for each in master.variants)
    if stated or len(ladder) < 2:
        return 0
    for count, (bandwidth, playlist) in enumerate(ladder):
        if bandwidth > MAX_SOUND_BPS or not (yield from _is_sound_alone(playlist, query_from)):
            return count
    return 0  # it is radio


def _is_sound_alone(playlist: MediaPlaylist, query_from: str) -> Reading[bool]:
    """Returns False also where it cannot tell, as with an encrypted segment."""
    listed = range(len(playlist))
    order = listed if playlist.ended else reversed(listed)  # a live one's oldest is about to go
    index = next((index for index in order if index not in playlist.gaps), None)
    if index is None:
        return False
    try:
        first, *others = playlist.parts(index, Role.VIDEO, query_from)
        if first.cipher or first.role is Role.KEY:
            return False
        resource = first.resource
        if not others:  # or else it is the initialization segment
            start, last = resource.byte_range or (0, HEAD_BYTES - 1)
            resource = replace(resource, byte_range=(start, min(last, start + HEAD_BYTES - 1)))
        (body,) = yield (SparePart(first.role, resource),)
        return not body.failure and _has_only_sound(body.data)
    except MediaError:
        return False


def _has_only_sound(data: bytes) -> bool:
    if is_mp4(data):
        movie = read_movie(data)
        pictures = [form.video for track in movie.tracks.values() for form in track.formats]
        pictures += (track.video for track in movie.left_out)
    else:
        found = read_contents(b"", data, Carry())
        pictures = [sample.format.video for sample in found.samples]
        pictures += (track.video for track in found.left_out)
    return bool(pictures) and not any(pictures)
