import copy

import msgpack
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cmvsd.net.channel import wire
from cmvsd.net.channel.frames import MAX_CHUNK_BYTES, Up
from cmvsd.node.contract.messages import MAX_GRANT_BYTES, Fault
from tests.net.channel import fuzzing
from tests.net.channel.fuzzing import SAMPLES

seeded = settings(derandomize=True, deadline=None, max_examples=300, database=None)


def decode(array):
    return wire.decode(msgpack.packb(array))


@pytest.mark.parametrize(("message", "array"), SAMPLES, ids=lambda value: type(value).__name__)
def test_each_message_has_the_documented_form(message, array):
    assert wire.encode(message) == msgpack.packb(array)
    assert decode(array) == message


def test_every_kind_has_a_sample():
    assert {type(message) for message, _ in SAMPLES} == set(wire.KINDS.values())


def test_the_largest_chunk_fits_in_a_frame():
    largest = Up(2**53, bytes(MAX_CHUNK_BYTES))
    assert len(wire.encode(largest)) <= wire.MAX_FRAME_BYTES
    assert wire.decode(wire.encode(largest)) == largest


@pytest.mark.parametrize(
    "array",
    [
        *([], None, {"kind": 3}, [True, 1], ["3", 1], [3]),
        *([3, value] for value in (-1, 2**53 + 1, 1.0, True, "1", None, [1])),
        [3, 7, "appended"],
        [50, 1],  # an unknown kind
        [0, None, None, 1, False, 0, 0, None],
        [0, None, 99, False, False, 0, 0, None],
        [1, 7, [1, 0, 0, 0, 0, 0, 400, True], 150],  # a rate of zero would be divided by
        [2, 1, []],
        [2, 1, [[[[1, 1], [1, 1]], 5]]],  # two lots in the first row
        [5, 7, 0, 31, MAX_GRANT_BYTES + 1],
        [9, 1, -1, ""],
        [9, 1, 0, b"bytes"],
        [9, 1, Fault.NOT_FOUND, ""],  # a helper cannot know what the origin has answered
        [72, Fault.NOT_FOUND, ""],
        *([68, host, 443] for host in ("", "A.test", "a.test/b", "a.test\n", "é.test", "a" * 255)),
        *([68, "a.test", port] for port in (0, 65536)),
        [69, 31, b""],
        [70, -1, None],
        [71, b""],
    ],
    ids=lambda array: str(array)[:40],
)
def test_a_value_of_the_wrong_type_or_beyond_its_limit_is_refused(array):
    with pytest.raises(wire.WireError):
        decode(array)


@pytest.mark.parametrize(
    "data",
    [b"", b"\x92\x03\x01\x00", b"\x91" * 100_000, b"\xdd\xff\xff\xff\xff", b"\x92\x03\xa1\xff"],
    ids=["empty", "trailing", "deep", "huge array", "bad UTF-8"],
)
def test_broken_msgpack_is_refused(data):
    with pytest.raises(wire.WireError):
        wire.decode(data)


values = st.recursive(
    st.none() | st.booleans() | st.integers(-(2**63), 2**64 - 1) | st.floats() | st.binary(),
    lambda inner: st.lists(inner, max_size=3),
    max_leaves=5,
)


@seeded
@given(st.sampled_from(SAMPLES), st.lists(st.integers(0, 5), min_size=1, max_size=4), values)
def test_any_value_anywhere_in_a_message_is_accepted_or_refused_cleanly(sample, path, value):
    array = place = copy.deepcopy(sample[1])
    for step in path[:-1]:
        if isinstance(inner := place[step % len(place)], list):
            place = inner
    place[path[-1] % len(place)] = value
    fuzzing.message(msgpack.packb(array))


@seeded
@given(st.sampled_from(fuzzing.SEEDS), st.integers(0, 60), st.integers(0, 4), st.binary(max_size=6))
def test_any_damage_to_the_bytes_is_accepted_or_refused_cleanly(seed, start, length, patch):
    start %= len(seed)
    fuzzing.message(seed[:start] + patch + seed[start + length :])
