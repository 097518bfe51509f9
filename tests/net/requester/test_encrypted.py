"""The viewer decrypts a segment, and delivers it only if that gives media."""

from dataclasses import replace

import pytest

from cmvsd.media.presentation import Cipher, Role
from cmvsd.node.contract.messages import Fault
from tests.net.stations import part
from tests.playback.playlists import encrypt

KEY, IV = b"k" * 16, bytes(16)
CLEAR = b"G\x01\x00\x10".ljust(188, b"\xff") * 1000


def sealed(origin, key=None):
    return replace(part(origin.serve(encrypt(CLEAR, KEY, IV))), cipher=Cipher(iv=IV, key=key))


async def test_a_segment_is_decrypted_with_the_key_that_is_fetched_before_it(route, origin):
    key = part(origin.serve(KEY), role=Role.KEY)
    ended, bodies = await route.fetch(key, sealed(origin))
    assert [body.data for body in bodies] == [KEY, CLEAR]
    assert ended.payload_bytes == len(KEY + CLEAR)


@pytest.mark.parametrize(("key", "fault"), [(b"w" * 16, Fault.NOT_MEDIA), (None, Fault.DENIED)])
async def test_nothing_is_delivered_with_a_wrong_key_or_none(route, origin, key, fault):
    ended, _ = await route.fetch(sealed(origin, key))
    assert (ended.fault, ended.payload_bytes) == (fault, 0)
