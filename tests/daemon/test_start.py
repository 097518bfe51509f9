"""Where a video begins, if its link or its playlist says so."""

from asyncio import sleep

import pytest

from cmvsd.media.presentation import Body
from tests.daemon.live.channels import channel, numbers
from tests.daemon.live.rig import virtual, watching


def with_start(name, offset, *, live=False):
    """Returns a video of 100 s in 2 s segments, with an EXT-X-START in one of its playlists."""
    stream = channel("hls-muxed", listed=99)
    if not live:
        stream.last = 50
    get = stream.get

    def tagged(url):
        url = url.partition("#")[0]
        body = get(url)
        if url.endswith(name):
            return Body(body.data + f"\n#EXT-X-START:TIME-OFFSET={offset}".encode(), url)
        return body

    stream.get = tagged
    return stream


@pytest.mark.parametrize(
    ("name", "offset", "fragment", "live", "first"),
    [
        ("lo", 31, "", False, 16),
        ("manifest", 31, "", False, 16),
        ("lo", -9, "", False, 46),
        ("lo", 31, "#t=1:01", False, 31),
        ("lo", "soon", "#t=999", False, 1),
        ("lo", 0, "", True, 1),
        ("lo", 31, "", True, 16),
    ],
)
@virtual
async def test_a_video_begins_where_its_link_or_playlist_says(name, offset, fragment, live, first):
    stream = with_start(name, offset, live=live)
    stream.url += fragment
    async with watching(stream) as viewer:
        await sleep(5)
        assert numbers(viewer.names())[0] == first
        assert viewer.playback.state == "playing"


@virtual
async def test_the_owners_position_outranks_it_even_at_0():
    stream = with_start("lo", 31)
    async with watching(stream) as viewer:
        viewer.lineup.play([stream.url], {}, 0.0)
        await sleep(5)
        assert numbers(viewer.names())[0] == 1
