import itertools
import random

import pytest

from cmvsd.media.checks.parts import unpack_part
from cmvsd.media.errors import MediaError
from cmvsd.media.presentation import Cipher, Part, Resource, Role
from tests.playback.playlists import encrypt

KEY, OTHER_KEY, IV = b"k" * 16, b"w" * 16, bytes(range(16))


def video(cipher=None):
    return Part(Role.VIDEO, Resource(("http://origin.test/1.ts",)), cipher=cipher)


def transport_stream(rng, packets):
    return b"".join(b"G\x01\x00\x10" + rng.randbytes(184) for _ in range(packets))


def overlapping_pieces(rng, data):
    """Returns pieces that cover the data, of which some overlap and some lie within others."""
    cuts = sorted({0, len(data), *(rng.randrange(len(data)) for _ in range(rng.randrange(8)))})
    pieces = []
    for start, stop in itertools.pairwise(cuts):
        extra_bytes = rng.choice([0, 0, 1, rng.randrange(len(data))])
        pieces.append((start, data[start : stop + extra_bytes]))
    return pieces


@pytest.mark.parametrize("key_from", ["nowhere", "cipher", "key part"])
def test_pieces_that_overlap_are_joined_and_decrypted(key_from):
    for seed in range(100):
        rng = random.Random(seed)
        clear = transport_stream(rng, rng.randint(5, 40))
        sent, part, key = {
            "nowhere": (clear, video(), OTHER_KEY),
            "cipher": (encrypt(clear, KEY, IV), video(Cipher(IV, KEY)), OTHER_KEY),
            "key part": (encrypt(clear, KEY, IV), video(Cipher(IV)), KEY),
        }[key_from]
        assert unpack_part(part, overlapping_pieces(rng, sent), key) == clear, seed


@pytest.mark.parametrize("key", [OTHER_KEY, b""], ids=["wrong", "none"])
def test_nothing_is_unpacked_without_the_right_key(key):
    sealed = encrypt(transport_stream(random.Random(0), 20), KEY, IV)
    with pytest.raises(MediaError, match="decrypt"):
        unpack_part(video(Cipher(IV)), [(0, sealed)], key)


def test_pieces_with_a_gap_between_them_are_not_joined():
    clear = transport_stream(random.Random(0), 20)
    with pytest.raises(MediaError, match="missing"):
        unpack_part(video(), [(0, clear[:1880]), (2068, clear[2068:])], b"")


def test_pieces_that_make_no_media_are_refused():
    with pytest.raises(MediaError):
        unpack_part(video(), [(0, b"<html><body>"), (12, b"Top up</body></html>")], b"")
