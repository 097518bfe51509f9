"""The blocks of a pooled file, against a node that supplies each block once from a given place."""

import random

from cmvsd.media.presentation import LoadedSegment, Role
from cmvsd.media.raw import RawSource
from cmvsd.node.contract import events
from cmvsd.playback.raw.blocks import MAX_OPENING_BYTES, SPARE_BYTES, Blocks
from cmvsd.playback.raw.supply import Playhead

SOURCE = RawSource("http://a.test/", 4 * 2**30 + 5, pooled=True)
BLOCK_BYTES, WINDOW = SOURCE.block_bytes, 20


class Node:
    def __init__(self):
        self.first, self.supplied, self.bought = 0, set(), 0
        self.blocks = Blocks(SOURCE, self.handle)

    def handle(self, event):
        if isinstance(event, events.Sought):
            self.first, self.supplied = event.index, set(event.kept)
        elif isinstance(event, events.PlayheadMoved):
            self.first = max(self.first, SOURCE.index_at(event.position_s + 1e-6))

    def fill(self):
        for index in range(self.first, min(self.first + WINDOW, len(SOURCE))):
            if index not in self.supplied:
                self.supplied.add(index)
                self.bought += 1
                data = index.to_bytes(4, "big") * (BLOCK_BYTES // 4)
                self.blocks.add(LoadedSegment(SOURCE.segment(index), 0, ((Role.VIDEO, data),)))

    def read(self, index, moving=True):
        offset = index * BLOCK_BYTES
        data = self.blocks.read(offset)
        self.blocks.follow(Playhead(offset, 0.0, moving and data is not None, paused=False))
        self.fill()
        assert int.from_bytes((data or self.blocks.read(offset))[:4], "big") == index


def test_any_order_of_reads_is_answered_within_bounded_memory():
    chance, node, index = random.Random(1), Node(), 0
    for _ in range(400):
        step = chance.choice([1, 1, 1, 1, 0, -1, -3, 5, 30, chance.randrange(len(SOURCE))])
        index = (index + step) % len(SOURCE)
        node.read(index)
        held_bytes = len(node.blocks._held) * BLOCK_BYTES
        assert held_bytes <= 3 * WINDOW * BLOCK_BYTES + SPARE_BYTES + MAX_OPENING_BYTES


def test_a_vlc_that_is_slow_to_start_does_not_draw_the_whole_file_in():
    node = Node()
    for _ in range(10):
        node.read(0, moving=False)
    assert node.bought <= WINDOW + 1


def test_reading_in_order_buys_each_block_once_and_a_seek_finds_the_index_at_hand():
    node = Node()
    for index in (0, len(SOURCE) - 1):
        node.read(index, moving=False)
    node.read(0)
    before = node.bought
    for index in range(1, 100):
        node.read(index)
    assert node.bought - before <= 100 + WINDOW
    assert node.blocks.read(0) is not None
    assert node.blocks.read(SOURCE.size_bytes - 1) is not None
