"""Transport streams as broadcasters make them: what the feed takes from them."""

import random
from dataclasses import replace

import pytest

from cmvsd.media.codecs import Codec
from cmvsd.media.containers.streams.reader import Carry, read_contents
from cmvsd.media.errors import MediaError
from cmvsd.media.presentation import Role
from cmvsd.playback.feed.hls_unpacking import HlsUnpacker
from cmvsd.playback.feed.remuxer import Remuxer
from tests.fuzz.targets import verdict
from tests.playback.broadcasts import (
    AAC,
    BOTH,
    BROADCASTS,
    H264,
    PICTURE_PID,
    PROGRAM_MAP_PID,
    SOUND_PID,
    SURROUND,
    packaged,
    packets_of,
    pid_of,
    second_of,
    with_entry,
)
from tests.playback.pattern import FPS, Video

pytestmark = [pytest.mark.usefixtures("ffmpeg"), pytest.mark.lengthy]

MONO_THEN_STEREO = f"{H264} -map 1:a {AAC} -ac:a:1 2"


def segments(broadcast, folder):
    video = Video(packaged(broadcast, folder), language=broadcast.language)
    return [video.loaded(index) for index in range(len(video))]


def sounds_in(data, language=None, carry=None):
    samples = read_contents(b"", data, carry or Carry(), language).samples
    return [sample for sample in samples if not sample.format.video]


@pytest.mark.parametrize("name", BROADCASTS)
def test_each_track_is_whole_and_at_its_time(tmp_path, name):
    right, notices = BROADCASTS[name], []
    unpacker = HlsUnpacker(notices.append)
    unpacked = [unpacker.unpack(loaded) for loaded in segments(right, tmp_path / "clip")]
    shown_s = sorted(picture.pts_s for frames in unpacked for picture in frames.pictures)
    assert shown_s == pytest.approx([number / FPS for number in right.pictures], abs=0.03)
    sounds = [sound for frames in unpacked for sound in frames.sounds]
    middles_s = [second + 0.5 for second in range(4)]
    heard = [int(at_s) for at_s in middles_s if any(s.pts_s <= at_s < s.end_s for s in sounds)]
    assert heard == list(right.sound)
    assert {notice.code for notice in notices} == right.warnings


@pytest.mark.parametrize(
    ("first", "second", "language", "channels"),
    [
        ("0a04 72757300", "0a04 656e6700", None, 1),
        ("0a04 72757300", "0a04 656e6700", "en-GB", 2),
        ("0a04 72757300", "0a04 656e6700", "fr", 1),
        ("0a04 656e6703", "0a04 656e6700", "en", 2),
        ("0a04 656e6703", "0a04 72757300", "en", 2),
        ("0a04 71616400", "0a04 66726100", None, 2),
        ("0a04 66726100", "0a04 71616400", "qad", 2),
        ("7f02 0686", "7f02 0682", None, 2),
        ("6a02 8052", "6a02 8042", None, 2),
        ("8103 082845", "8103 082805", None, 2),
    ],
    ids=[
        *("no-wish", "by-language", "language-missing", "described", "described-in-the-language"),
        *("french-description", "description-asked-for", "dvb", "dvb-ac3", "atsc-ac3"),
    ],
)
def test_the_ordinary_sound_in_the_wanted_language_is_chosen(first, second, language, channels):
    data = with_entry(SOUND_PID, 0x0F, bytes.fromhex(first))(second_of(MONO_THEN_STEREO))
    data = with_entry(SOUND_PID + 1, 0x0F, bytes.fromhex(second))(data)
    assert {sound.format.channels for sound in sounds_in(data, language)} == {channels}


def test_a_segment_without_tables_is_read_by_the_last_ones():
    data = with_entry(SOUND_PID, 0x0F, b"\x0a\x04eng\x03")(second_of(MONO_THEN_STEREO))
    carry = read_contents(b"", data, Carry()).carry
    bare = b"".join(packet for packet in packets_of(data) if pid_of(packet) != PROGRAM_MAP_PID)
    assert {sound.format.channels for sound in sounds_in(bare, carry=carry)} == {2}


def test_a_damaged_table_is_not_believed():
    packets = packets_of(second_of(BOTH))
    first = next(n for n, packet in enumerate(packets) if pid_of(packet) == PROGRAM_MAP_PID)
    packets[first] = packets[first].replace(b"\x1b\xe1\x00", b"\x24\xe1\x00")
    samples = read_contents(b"", b"".join(packets), Carry()).samples
    assert sum(sample.format.codec is Codec.H264 for sample in samples) == FPS


def test_a_program_that_is_only_listed_is_passed_over():
    absent = "-map 0:v -program program_num=1:st=0 -program program_num=2:st=1:st=2"
    packets = packets_of(second_of(f"{absent} {BOTH}"))
    data = b"".join(packet for packet in packets if pid_of(packet) != PICTURE_PID)
    codecs = {sample.format.codec for sample in read_contents(b"", data, Carry()).samples}
    assert codecs == {Codec.H264, Codec.AAC}


def test_listed_channels_reach_the_decoders_settings_and_the_next_segment():
    data = second_of(f"{BOTH} -af pan=2.1|FL=c0")
    contents = read_contents(b"", data, Carry())
    assert {sound.format.channels for sound in sounds_in(data)} == {3}
    headless = second_of(f"{BOTH} {SURROUND}").replace(b"\xa0\x99\x08\x80", bytes(4))
    assert {sound.format.channels for sound in sounds_in(headless, carry=contents.carry)} == {3}
    assert {sound.format.channels for sound in sounds_in(headless)} == {6}


def test_a_stream_with_nothing_to_play_is_refused_by_name():
    with pytest.raises(MediaError, match="VVC"):
        sounds_in(with_entry(PICTURE_PID, 0x33)(second_of(H264)))


@pytest.mark.parametrize("name", ["junk-first", "codec-changes", "mpeg2"])
def test_damage_anywhere_costs_a_moment_and_never_the_segment(tmp_path, name):
    first, second = segments(BROADCASTS[name], tmp_path / "clip")
    chance = random.Random(1)
    for _ in range(40):
        data = bytearray(first.pieces[0][1])
        at = chance.randrange(len(data))
        data[at : at + chance.randrange(300)] = chance.randbytes(chance.randrange(300))
        assert verdict(Role.VIDEO, bytes(data), 1000)
        remuxer = Remuxer(0.0, None, 5, print)
        streams = {remuxer.add(replace(first, pieces=((Role.VIDEO, bytes(data)),)))}
        streams.add(remuxer.add(second))
        assert sum(len(stream.dates_s) for stream in streams) >= 3 * FPS - 1  # a key frame's worth
