"""A source that is read in one answer: what a new connection may add, and when none is wanted."""

import asyncio
import random

import pytest

from cmvsd.media.errors import MediaError
from cmvsd.media.raw import RawSource
from cmvsd.node.contract.actions import StreamBytes
from cmvsd.node.contract.credentials import Access
from cmvsd.node.contract.events import Appetite
from cmvsd.playback.raw.stream import AWAY_S, BEHIND_BYTES, HANG_UP_S, Stream
from cmvsd.playback.raw.supply import Playhead
from tests.daemon.live.rig import virtual

FILE = random.Random(0).randbytes(200_000)
MBPS, BYTES_PER_S = 0.032, 4000


class Listener:
    def __init__(self, size_bytes=0, broadcast=True):
        self.told = []
        source = RawSource("http://a.test/", size_bytes, pooled=False, broadcast=broadcast)
        self.stream = Stream(source, Access(), 60, self.told.append)

    def send(self, connection, data, step=7000):
        for at in range(0, len(data), step):
            self.stream.add(StreamBytes(connection, data[at : at + step]))

    async def answer(self, connection, data, duration_s=20, station=False):
        """It is sent over that time, and then closed."""
        self.stream.add(StreamBytes(connection, data[:1000], 0, station))
        await asyncio.sleep(duration_s)
        self.send(connection, data[1000:])
        self.stream.add(StreamBytes(connection, b""))

    def read(self, offset=0):
        data = b""
        while more := self.stream.read(offset + len(data)):
            data += more
        return data

    def appetite(self, offset, paused=False):
        self.stream.follow(Playhead(offset, MBPS, not paused, paused))
        return self.told[-1].appetite


@pytest.mark.parametrize("size_bytes", [0, len(FILE)])
@pytest.mark.parametrize("had_bytes", [100, 7000, 90_001])
@virtual
async def test_a_file_that_comes_again_goes_on_where_it_broke_off(size_bytes, had_bytes):
    listener = Listener(size_bytes, broadcast=False)
    listener.send(1, FILE[:had_bytes])
    listener.send(2, FILE[:50])
    listener.send(3, FILE)
    assert listener.read() == FILE


@pytest.mark.parametrize(
    ("size_bytes", "changed"), [(0, 80_000), (len(FILE), 80_000), (len(FILE), 5)]
)
@virtual
async def test_another_edition_is_not_joined_to_it(size_bytes, changed):
    listener = Listener(size_bytes, broadcast=False)
    listener.send(1, FILE[:90_000])
    with pytest.raises(MediaError, match="has changed"):
        listener.send(2, FILE[:changed] + b"!" + FILE[changed + 1 :])
    assert listener.read() == FILE[:90_000]


@pytest.mark.parametrize("broadcast", [True, False])
@virtual
async def test_a_broadcast_that_is_joined_again_is_a_new_take(broadcast):
    listener = Listener(broadcast=broadcast)
    listener.send(1, FILE[:50_000])
    later = FILE[:8000] + FILE[100_000:]  # with the same headers
    listener.send(2, later)
    assert (listener.read(), listener.stream.read(50_000)) == (FILE[:50_000], b"")
    assert listener.stream.go_on()
    assert (listener.read(), listener.stream.read(len(later))) == (later, None)


@virtual
async def test_a_podcast_with_no_length_is_known_for_a_file_by_its_pace():
    listener = Listener()
    listener.send(1, FILE[:150_000])
    listener.appetite(0)
    listener.send(2, FILE)
    assert listener.read() == FILE


@virtual
async def test_a_pause_hangs_up_and_the_broadcast_is_joined_again_before_the_buffer_ends():
    listener = Listener()
    for _ in range(round(HANG_UP_S)):
        assert listener.appetite(0, paused=True) is Appetite.MORE
        listener.send(1, bytes(BYTES_PER_S - 1))
        await asyncio.sleep(1)
    assert listener.appetite(0, paused=True) is Appetite.NONE
    assert listener.appetite(50 * BYTES_PER_S) is Appetite.NONE
    assert listener.appetite(56 * BYTES_PER_S) is Appetite.MORE


@virtual
async def test_a_full_buffer_orders_no_more_and_what_was_played_is_freed():
    listener = Listener()
    listener.send(1, FILE * 2)
    assert listener.appetite(0) is Appetite.ENOUGH
    assert listener.stream.read(200_000)
    assert listener.appetite(200_000) is Appetite.MORE
    assert len(listener.stream._takes[0].data) == 200_000 + BEHIND_BYTES


@pytest.mark.parametrize(
    ("station", "duration_s", "later"),
    [(False, 20, FILE[100_000:]), (True, 20, FILE), (True, 0, FILE)],
    ids=["unnamed", "with the same jingle", "closed at once"],
)
@virtual
async def test_a_broadcast_that_closes_is_joined_again(station, duration_s, later):
    listener = Listener()
    await listener.answer(1, FILE[:80_000], duration_s, station)
    listener.stream.add(StreamBytes(2, b""))
    assert (listener.appetite(0), listener.stream.read(80_000)) == (Appetite.MORE, None)
    listener.send(3, later[:50_000])
    await asyncio.sleep(2)
    listener.send(3, later[50_000:])
    assert listener.stream.go_on()
    await asyncio.sleep(AWAY_S)
    assert listener.appetite(0) is Appetite.MORE
    assert (listener.read(), listener.stream.live) == (later, True)


@virtual
async def test_a_station_that_stays_away_has_ended():
    listener = Listener()
    await listener.answer(1, FILE[:80_000], station=True)
    await asyncio.sleep(AWAY_S - 1)
    assert listener.appetite(80_000) is Appetite.MORE
    await asyncio.sleep(1)
    assert listener.appetite(80_000) is Appetite.NONE
    assert (listener.stream.read(80_000), listener.stream.go_on()) == (b"", False)


@pytest.mark.parametrize("size_bytes", [5000, 80_000])
@pytest.mark.parametrize("duration_s", [0, 20])
@virtual
async def test_a_file_with_no_length_ends_once(size_bytes, duration_s):
    listener = Listener()
    await listener.answer(1, FILE[:size_bytes], duration_s)
    if duration_s:  # as slow as a broadcast, so its start is asked for again
        assert listener.appetite(0) is Appetite.MORE
        listener.send(2, FILE[: min(size_bytes, 40_000)])
    assert listener.appetite(0) is Appetite.NONE
    assert (listener.read(), listener.stream.read(size_bytes)) == (FILE[:size_bytes], b"")
    assert (listener.stream.go_on(), listener.stream.live) == (False, False)


@virtual
async def test_a_slow_file_that_differs_for_each_request_does_not_loop():
    listener = Listener()
    await listener.answer(1, FILE[:80_000])
    await listener.answer(2, FILE[1:80_001])
    assert listener.appetite(0) is Appetite.NONE
