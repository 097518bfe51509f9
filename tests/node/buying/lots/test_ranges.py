"""Which bytes of a part are held, on order or still wanted."""

from random import Random

import pytest

from cmvsd.media.presentation import Body, Role
from cmvsd.node.buying.lots.ranges import CRUMB_BYTES, PartRanges, Piece
from cmvsd.node.contract.ranges import ByteRange, Extent
from cmvsd.sim.video import sized_part

SIZE_BYTES = 100_000
PART = sized_part(Role.VIDEO, "segment", SIZE_BYTES)


def piece(start, size_bytes, *, part_bytes=SIZE_BYTES, validator="1", link="a"):
    return Piece(link, PART, Extent(start, size_bytes, part_bytes, validator), Body(b"", ""))


def mask(start, stop):
    """Returns a number with one bit set for each of these bytes."""
    return (1 << max(start, stop)) - (1 << start)


class Trial:
    """Claims, answers and ends jobs at random, and keeps its own account of every byte."""

    def __init__(self, seed):
        self.random = random = Random(seed)
        self.size_bytes = random.randint(1, SIZE_BYTES)
        guess_bytes = round(self.size_bytes * random.choice([0.2, 0.9, 1, 1, 1.1, 5]))
        self.ranges = PartRanges(PART, guess_bytes, divisible=True)
        self.jobs = {}  # the bytes of the real file that each has asked for
        self.held = 0

    @property
    def taken(self):
        taken = self.held
        for start, stop in self.jobs.values():
            taken |= mask(start, stop)
        return taken

    def claim(self, job):
        asked, _ = self.ranges.claim(job, self.random.randint(1, SIZE_BYTES // 4))
        start, stop = asked or (0, self.size_bytes)
        stop = min(stop, self.size_bytes)
        assert not self.taken & mask(start, stop), "a byte was ordered twice"
        earlier = mask(0, min(start, self.size_bytes))
        assert self.taken & earlier == earlier, "earlier bytes were passed over"
        self.jobs[job] = ByteRange(start, max(start, stop))

    def answer(self, job):
        assert self.ranges.learn(job, Extent(self.jobs[job].start, 0, self.size_bytes, "1"))

    def end(self, job):
        """It has brought all that it asked for, a part of that, or no answer."""
        asked = self.jobs.pop(job)
        self.ranges.release(job)
        share = self.random.choice([1, 1, self.random.random(), 0])
        size_bytes = int(share * asked.size_bytes)
        if size_bytes or (share and not asked.size_bytes):
            brought = piece(asked.start, size_bytes, part_bytes=self.size_bytes, link=job % 3)
            assert self.ranges.add(job, brought)
            self.held |= mask(asked.start, asked.start + size_bytes)


@pytest.mark.parametrize("first", range(0, 400, 100))
def test_claims_releases_and_pieces_leave_no_gap_and_order_no_byte_twice(first):
    for seed in range(first, first + 100):
        trial = Trial(seed)
        ranges, random, everything = trial.ranges, trial.random, mask(0, trial.size_bytes)
        for job in range(1000):
            if ranges.unordered_bytes and (not trial.jobs or random.random() < 0.5):
                trial.claim(job)
            else:
                assert trial.jobs, "bytes are missing that are neither wanted nor on order"
                random.choice([trial.answer, trial.end])(random.choice(list(trial.jobs)))
            if ranges.stated:
                assert ranges.missing_bytes == (everything & ~trial.held).bit_count()
                assert ranges.unordered_bytes == (everything & ~trial.taken).bit_count()
            assert ranges.complete == (trial.held == everything)
            if ranges.complete:
                break
        assert ranges.complete
        assert sum(size_bytes for _, size_bytes in ranges.bytes_by_link()) == trial.size_bytes


@pytest.fixture
def ranges():
    return PartRanges(PART, SIZE_BYTES, divisible=True)


def test_a_lot_takes_along_a_rest_that_is_not_worth_a_request(ranges):
    ranges.claim(1, 50_000)
    assert ranges.claim(2, 50_000 - CRUMB_BYTES) == (ByteRange(50_000, SIZE_BYTES), 50_000)


def test_all_of_a_part_is_asked_for_without_a_range(ranges):
    assert ranges.claim(1, SIZE_BYTES) == (None, SIZE_BYTES)


@pytest.mark.parametrize("other", [{"validator": "2"}, {"part_bytes": SIZE_BYTES + 1}])
def test_a_piece_of_another_edition_is_refused(ranges, other):
    assert ranges.add(1, piece(0, 50_000))
    assert not ranges.add(2, piece(50_000, 50_000, **other))
    assert ranges.missing_bytes == 50_000


def test_a_piece_without_a_validator_is_joined_with_nothing(ranges):
    ranges.add(1, piece(0, 50_000))
    ranges.add(2, piece(50_000, 50_000, validator=""))
    assert not ranges.complete


def test_a_whole_file_replaces_the_pieces_of_another_edition(ranges):
    ranges.add(1, piece(0, 50_000))
    whole = piece(0, 70_000, part_bytes=70_000, validator="")
    assert ranges.add(2, whole)
    assert (ranges.complete, ranges.pieces, ranges.size_bytes) == (True, [whole], 70_000)


def test_a_part_that_is_no_longer_divided_is_wanted_whole(ranges):
    ranges.add(1, piece(0, 30_000))
    ranges.claim(2, 30_000)
    ranges.stop_dividing()
    assert not ranges.is_claimed_by(2)
    assert ranges.claim(3, 1000) == (None, SIZE_BYTES)
    assert ranges.unordered_bytes == 0


def test_bytes_that_came_twice_are_credited_once(ranges):
    ranges.add(1, piece(0, 60_000, link="a"))
    ranges.add(2, piece(40_000, 60_000, link="b"))
    assert dict(ranges.bytes_by_link()) == {"a": 60_000, "b": 40_000}
