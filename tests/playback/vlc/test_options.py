"""VLC has several spellings for each option, and the last one given stands."""

import pytest

from cmvsd.errors import CmvsdError
from cmvsd.playback.vlc.child.options import Options


def read(arguments):
    return Options.from_arguments(arguments.split())


@pytest.mark.parametrize(
    ("arguments", "picture", "sound"),
    [
        ("", True, True),
        ("--no-audio", True, False),
        ("--noaudio", True, False),
        ("--aout=none", True, False),
        ("--aout none", True, False),
        ("-A none", True, False),
        ("-Anone", True, False),
        ("--no-audio --audio", True, True),
        ("--aout=none --aout=alsa,none", True, True),
        ("--no-audio-time-stretch --no-video-title-show", True, True),
        ("--no-video", False, True),
        ("--novideo", False, True),
        ("-V none", False, True),
    ],
)
def test_a_track_that_was_turned_off_is_not_expected(arguments, picture, sound):
    options = read(arguments)
    assert (options.picture_wanted, options.sound_wanted) == (picture, sound)


@pytest.mark.parametrize("hardware", ["--avcodec-hw=none", "--avcodec-hw none"])
def test_the_decoders_options_go_to_the_stream(hardware):
    options = read(f"{hardware} --avcodec-threads=2 --quiet")
    assert set(options.for_decoder) == {":avcodec-hw=none", ":avcodec-threads=2"}


@pytest.mark.parametrize(
    ("arguments", "threads"), [("", 5), ("--avcodec-threads=0", 5), ("--avcodec-threads 8", 8)]
)
def test_the_decoders_threads_are_known(arguments, threads, monkeypatch):
    monkeypatch.setattr("os.cpu_count", lambda: 4)
    assert read(arguments).decoder_threads == threads


@pytest.mark.parametrize(
    ("arguments", "size"),
    [("", (960, 540)), ("--width=-1 --height=0", (960, 540)), ("--width 3", (16, 540))],
)
def test_the_window_has_a_usable_size(arguments, size):
    options = read(arguments)
    assert (options.width, options.height) == size


@pytest.mark.parametrize("arguments", ["--vout", "-fv", "--no-video=1", "--video-title -x"])
def test_an_option_that_cannot_be_read_is_named_with_the_remedy(arguments):
    with pytest.raises(CmvsdError, match=r"player\.vlc_args has -.*--name=value"):
        read(arguments)
