from cmvsd.media.presentation import Role
from cmvsd.playback.buffer import SegmentBuffer
from tests.playback.fakes import EvenPresentation

VIDEO = EvenPresentation(9)


def holding(*indices, silent=()):
    buffer = SegmentBuffer()
    for index in indices:
        buffer.add(VIDEO.loaded(index, sound=index not in silent))
    return buffer


def test_a_played_segment_is_freed_and_not_taken_again():
    buffer = holding(0, 1)
    buffer.advance()
    buffer.add(VIDEO.loaded(0))
    assert buffer.get(0) is None


def test_a_forward_seek_keeps_the_sound_that_reaches_the_entry():
    buffer = holding(0, 2, 3, 4, silent=(3, 4))
    assert buffer.seek(4) == {4}
    assert buffer.earlier.pieces == ((Role.AUDIO_INIT, b"i"), (Role.AUDIO, b"sound 2"))


def test_an_entry_whose_sound_never_came_is_given_up():
    buffer = holding(0, 2, 3, 4, silent=(2, 3))
    assert buffer.seek(3) == {4}
    assert buffer.earlier is None


def test_a_seek_costs_the_same_however_far_it_goes():
    buffer = holding(0, 1)
    assert buffer.seek(10**15) == set()
    assert buffer.earlier is None
