"""The ceiling that a device learns, from counts of pictures made up here."""

import pytest

from cmvsd.config.schema import PlayerConfig
from cmvsd.daemon.decoding import Decoding
from cmvsd.media.presentation import LoadedSegment, Segment, Track
from cmvsd.playback.decoding.limits import FIRST_TERM_S, PROOF_S, TERM_GROWTH, TRIAL_S
from cmvsd.playback.decoding.memory import FILE_NAME
from cmvsd.playback.output import PictureCount

LADDER = tuple(Track(h / 300, "avc1.640028", height=h) for h in (360, 720, 1080))
SMOOTH = PictureCount(1.0, 25, 0, 0.0)


def late(late_s, dropped=25):
    return PictureCount(1.0, 25, dropped, late_s)


SLOW = [late(0.3 * n) for n in range(1, 5)]


def at(level):
    return LoadedSegment(Segment(0, 0.0, 2.0, LADDER, (1, 2, 3)), level, ())


class Device:
    def __init__(self, folder, **player):
        self.told = []
        self.decoding = Decoding(folder, PlayerConfig(**player), self.told.append)
        self.decoding.begin_video(PlayerConfig(**player))

    def play(self, level, counts):
        return any([self.decoding.on_counted(at(level), count) for count in counts])  # noqa: C419

    def play_smoothly(self, level, duration_s):
        self.play(level, [SMOOTH] * round(duration_s))

    @property
    def top(self):
        """The highest level that the node may bid for."""
        return self.told[-1].ceiling.levels(LADDER)[-1] if self.told else 2

    def warnings(self):
        return {notice.code: notice.message for notice in self.decoding.notices()}


@pytest.fixture
async def device(tmp_path):
    device = Device(tmp_path)
    yield device
    await device.decoding.close()


@pytest.mark.parametrize(
    ("counts", "too_slow"),
    [
        pytest.param(SLOW, True, id="falls behind"),
        pytest.param([late(0.03, dropped=8)] * 4, True, id="loses a third"),
        pytest.param([*SLOW[:3], *[SMOOTH] * 4] * 4, True, id="in every busy scene"),
        pytest.param([PictureCount(3.0, 75, 70, 0.1), *[SMOOTH] * 9] * 6, False, id="hiccups"),
        pytest.param([late(2 - 0.2 * n) for n in range(10)], False, id="catches up slowly"),
        pytest.param([late(0.03, dropped=2)] * 60, False, id="loses a few"),
    ],
)
async def test_only_lasting_loss_lowers_the_ceiling(device, counts, too_slow):
    assert device.play(2, counts) == too_slow
    assert (device.top, "decoder-slow" in device.warnings()) == (2 - too_slow, too_slow)


async def test_a_light_level_is_not_blamed_for_waiting_behind_a_heavy_one(device):
    device.play(2, SLOW[:3])
    assert device.play(0, SLOW[3:])
    assert device.top == 1


async def test_a_trial_buys_little_and_raises_the_ceiling_one_level_at_a_time(device):
    device.play(2, SLOW)
    device.play(1, SLOW)
    for level in (1, 2):
        device.play_smoothly(level - 1, FIRST_TERM_S - 1)
        assert (device.top, set(device.warnings())) == (level - 1, {"decoder-slow"})
        device.play_smoothly(level - 1, 1)
        assert device.top == level
        for _ in range(round(TRIAL_S / 2)):
            device.decoding.on_bought(at(level))
        assert device.top == level - 1
        device.play_smoothly(level, PROOF_S)
        assert device.top == level
    assert not device.warnings()


async def test_a_trial_that_fails_makes_the_next_wait_longer(device):
    device.play(2, SLOW)
    device.play_smoothly(1, FIRST_TERM_S)
    assert device.play(2, SLOW)
    device.play_smoothly(1, TERM_GROWTH * FIRST_TERM_S - 1)
    assert device.top == 1
    device.play_smoothly(1, 1)
    assert device.top == 2


async def test_the_ceiling_and_the_time_served_outlast_a_restart(device, tmp_path):
    device.play(2, SLOW)
    device.play_smoothly(1, FIRST_TERM_S - 1)
    await device.decoding.close()
    assert Device(tmp_path, vlc_args=("--avcodec-hw=any",)).top == 2
    assert Device(tmp_path, output="none").top == 2
    restarted = Device(tmp_path)
    assert restarted.top == 1
    restarted.play_smoothly(1, 1)
    assert restarted.top == 2
    await restarted.decoding.close()


@pytest.mark.parametrize(
    "content",
    [
        b"",
        b"\xff\xfe\x00",
        b"[]",
        pytest.param(b"[" * 100_000, id="deep"),
        b'{"version": 2}',
        b'{"version": 1, "vlc_args": [], "limits": []}',
        b'{"version": 1, "vlc_args": [], "limits": {"H.264": {"load": "1", "term_s": 1}}}',
        b'{"version": 1, "vlc_args": [], "limits": {"H.264": {"load": NaN, "term_s": 1}}}',
    ],
)
async def test_a_damaged_file_warns_until_it_is_written_again(tmp_path, content):
    (tmp_path / FILE_NAME).write_bytes(content)
    device = Device(tmp_path)
    assert (device.top, set(device.warnings())) == (2, {"decoding-file"})
    device.play(2, SLOW)
    await device.decoding.close()
    assert set(device.warnings()) == {"decoder-slow"}


async def test_a_file_that_cannot_be_written_warns_and_the_ceiling_holds(tmp_path):
    device = Device(tmp_path / "gone")
    device.play(2, SLOW)
    await device.decoding.close()
    assert (device.top, set(device.warnings())) == (1, {"decoder-slow", "decoding-file"})
