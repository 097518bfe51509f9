import pytest

from cmvsd.media.containers import boxes
from cmvsd.media.errors import MediaError
from tests.media.making import box


def test_a_path_is_sought_in_each_box_that_could_hold_it():
    data = box("ftyp") + box("moov", box("trak"), box("trak", box("tkhd", b"\0\1\0\0\0\2")))
    found = boxes.require(data, "moov/trak/tkhd")
    assert boxes.fields(data, found, "HI") == (1, 2)
    assert boxes.find(data, "moov/mvex") is None


def test_sizes_of_64_bits_and_to_the_end_are_read():
    data = b"\0\0\0\1free" + (18).to_bytes(8) + b"ab" + b"\0\0\0\0mdatxyz"
    assert [data[each.body : each.end] for each in boxes.iter_boxes(data)] == [b"ab", b"xyz"]


def test_fields_never_come_from_the_next_box():
    data = box("tfdt", bytes(4)) + box("trun", bytes(20))
    with pytest.raises(MediaError, match="'tfdt' box is too short"):
        boxes.fields(data, boxes.require(data, "tfdt"), "IQ")


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (box("moov", box("trak", bytes(9))[:-1]) + box("free"), "'trak' box is truncated"),
        (b"\0\0\0\7moov", "shorter than its own header"),
        (b"\0\0\0\1moov" + bytes(8), "shorter than its own header"),
        (b"\0\0\0\x08\x1b[2J", "other data"),
        (box("free") * (boxes.MAX_BOXES + 1), "more than 20,000 boxes"),
        (box("moov"), "no 'moov/trak' box"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_broken_boxes_are_refused(data, cause):
    with pytest.raises(MediaError, match=cause):
        boxes.require(data, "moov/trak")
