"""Telling a container by its first bytes, also where a broadcast is joined midway."""

import random

import pytest

from cmvsd.media.signatures import SEARCHED_BYTES, find_container, id3_bytes
from cmvsd.media.sniff import PLAIN_FILES, Kind, identify
from tests.playback.raw_files import FILMS, SOUNDS, raw_file

pytestmark = pytest.mark.lengthy


@pytest.mark.parametrize("name", FILMS | SOUNDS)
def test_each_kind_of_file_is_known(name):
    data = raw_file(name, 4).read_bytes()
    assert identify(data) in PLAIN_FILES
    assert find_container(data[id3_bytes(data) :]).offset == 0


@pytest.mark.parametrize(
    ("name", "kind"), [("talk.mp3", "MP3"), ("talk.aac", "AAC"), ("film.ts", "MPEG-TS")]
)
def test_a_broadcast_is_known_from_any_byte(name, kind):
    data = raw_file(name, 4).read_bytes()
    for start in range(1001, 1200, 13):
        found = find_container(data[start:])
        assert (found.container.name, found.offset < 1000) == (kind, True)


def test_noise_and_text_are_not_media():
    for seed in range(50):
        assert identify(b"%" + random.Random(seed).randbytes(SEARCHED_BYTES)) is Kind.UNKNOWN
    assert identify("\ufeff<MPD>".encode("utf-16-le")) is Kind.MPD


@pytest.mark.parametrize(
    "text",
    [
        "[playlist]\nFile1=http://a.test/radio\n",
        "\ufeff\r\n[Playlist]\r\nNumberOfEntries=1\r\n",
        "http://a.test/radio",
        "# My station\r\n\r\nHTTPS://a.test/radio\r\n",
    ],
)
def test_a_list_of_stations_is_known(text):
    assert identify(text.encode()) is Kind.LIST
