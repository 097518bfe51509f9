"""The network hands over an encrypted segment as it came, since a range cannot be decrypted."""

from dataclasses import replace

from cmvsd.media.presentation import Cipher, Role
from cmvsd.node.contract.messages import Fault
from tests.net.stations import part
from tests.playback.playlists import encrypt

KEY, IV = b"k" * 16, bytes(16)
SEALED = encrypt(b"G\x01\x00\x10".ljust(188, b"\xff") * 1000, KEY, IV)


def sealed(url):
    return replace(part(url), cipher=Cipher(iv=IV))


async def test_a_segment_is_delivered_still_encrypted_beside_its_key(route, origin):
    key = part(origin.serve(KEY), role=Role.KEY)
    ended, bodies = await route.fetch(key, sealed(origin.serve(SEALED)))
    assert [body.data for body in bodies] == [KEY, SEALED]
    assert ended.payload_bytes == len(KEY + SEALED)


async def test_a_page_in_place_of_the_key_is_refused(route, origin):
    key = part(origin.serve(b"<html><body>Please log in</body></html>"), role=Role.KEY)
    ended, _ = await route.fetch(key, sealed(origin.serve(SEALED)))
    assert (ended.fault, ended.payload_bytes) == (Fault.NOT_MEDIA, 0)
