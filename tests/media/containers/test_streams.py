"""MPEG-TS and packed audio: what is read from them, and what passes for them."""

import pytest

from cmvsd.media.checks.decryption import Decrypter
from cmvsd.media.containers.streams.packets import MAX_JUNK_BYTES
from cmvsd.media.containers.streams.reader import Carry, read_contents
from cmvsd.media.errors import MediaError
from cmvsd.media.presentation import Role
from tests.fuzz.playlists import ADTS, STREAMS, picture, tag, transport_stream
from tests.fuzz.targets import streams, verdict
from tests.playback.playlists import encrypt

PAGE = b"<!DOCTYPE html>\n" + b"<p>Words.</p>" * 2000
TS = transport_stream([picture(n / 25, b"\x65\x88" + b"x" * 400) for n in range(9)])


@pytest.mark.parametrize("data", STREAMS)
def test_the_seeds_are_media_and_survive_being_cut_short(data):
    assert verdict(Role.AUDIO, data, 7)
    assert read_contents(b"", data, Carry()).samples
    for end in range(0, len(data), 13):
        streams(data[:end])


@pytest.mark.parametrize(
    ("data", "passes"),
    [
        (b"\xff\xd8\xff" + bytes(9000) + TS, True),
        (TS[100:-100], True),
        (bytes(range(256)) * 200 + TS, True),
        (TS[:1500] + TS[1600:] + b"stray" * 999 + TS, True),
        (bytes(MAX_JUNK_BYTES + 1) + TS, False),
        (b"G" * 5000, False),
        (TS + PAGE, False),
        (tag(0) + PAGE, False),
        (ADTS * 9 + PAGE, False),
    ],
    ids=lambda value: value if isinstance(value, bool) else len(value),
)
def test_only_media_passes(data, passes):
    assert verdict(Role.VIDEO, data, 500) == passes


@pytest.mark.parametrize("size", [0, 15, 16, 17])
def test_a_key_has_sixteen_bytes(size):
    assert verdict(Role.KEY, bytes(size), 4) == (size == 16)


def test_decryption_goes_chunk_by_chunk_and_notices_a_missing_end():
    sealed = encrypt(TS, b"k" * 16, bytes(16))
    decrypter = Decrypter(b"k" * 16, bytes(16))
    chunks = [sealed[at : at + 100] for at in range(0, len(sealed), 100)]
    assert b"".join([*map(decrypter.feed, chunks), decrypter.finish()]) == TS
    decrypter = Decrypter(b"k" * 16, bytes(16))
    decrypter.feed(b"".join(chunks[:-1]))
    with pytest.raises(MediaError):
        decrypter.finish()


def test_packed_audio_is_timed_by_its_tags_wherever_they_are():
    data = tag(2**40 + 90_000) + ADTS * 2 + tag(180_000) + ADTS
    samples = read_contents(b"", data, Carry()).samples
    assert [sample.pts_s for sample in samples] == pytest.approx([1, 1 + 1024 / 48_000, 2])
    assert not read_contents(b"", ADTS * 3, Carry()).timed


def test_a_range_without_tables_is_read_by_its_packets():
    samples = read_contents(b"", TS[2 * 188 :], Carry()).samples
    assert [sample.format.size for sample in samples] == [(128, 96)] * 9


def test_a_damaged_time_does_not_move_the_pictures_after_it():
    data = transport_stream([picture(time_s) for time_s in (0, 0.04, 7, 0.12, 0.16)])
    samples = read_contents(b"", data, Carry()).samples
    assert [sample.dts_s - 3600 for sample in samples] == pytest.approx([0, 0.04, 0.12, 0.16])


def test_the_clock_may_wrap_between_a_pictures_two_times():
    last_s = 2**33 / 90_000 - 3600 - 0.01
    data = transport_stream([picture(last_s)._replace(pts_s=last_s + 0.08)] * 2)
    sample = read_contents(b"", data, Carry()).samples[0]
    assert sample.pts_s - sample.dts_s == pytest.approx(0.08, abs=1e-4)
