"""Entering a fragmented MP4 that has no index."""

import pytest

from cmvsd.media.containers import mp4
from cmvsd.media.containers.fragment_search import CLOSE_S, bytes_from, find_entry
from tests.playback.raw_files import raw_file

pytestmark = pytest.mark.lengthy


@pytest.mark.parametrize("position_s", [0, 0.5, 3.2, 17, 31.9, 39.9, 500])
def test_the_entry_is_a_key_frame_shortly_before_and_the_rest_follows_whole(position_s):
    data = raw_file("fragments.mp4", 40).read_bytes()

    def read(offset, size_bytes):
        return data[offset : offset + size_bytes]

    entry = find_entry(read, len(data), position_s)
    assert 0 <= min(position_s, 40) - entry.position_s <= 1.1 + CLOSE_S

    def pictures(file):
        return [(s.key, bytes(s.data)) for s in mp4.read_samples(b"", file, 0) if s.format.video]

    rest = pictures(b"".join(bytes_from(read, entry)))
    assert rest[0][0]
    assert rest == pictures(data)[round(entry.position_s * 25) :]
