"""A change of the config in the middle of a live stream."""

from asyncio import sleep

import pytest

from cmvsd.config.loading import with_values
from tests.daemon.live.channels import channel
from tests.daemon.live.rig import virtual, watching


def reload(viewer, **values):
    values = {f"viewer.{key}": value for key, value in values.items()}
    viewer.viewing.configure(with_values(viewer.config, values))


@pytest.mark.parametrize("form", ["timeline", "number", "list", "hls", "hls-dated", "hls-muxed"])
@virtual
async def test_a_ceiling_applies_at_once_and_the_position_runs_on(form):
    async with watching(channel(form)) as viewer:
        await sleep(20)
        before = viewer.playback
        reload(viewer, max_bitrate_mbps=0.3)
        await sleep(3)
        assert viewer.playback.bitrate_mbps < 0.3 < before.bitrate_mbps
        await sleep(57)
        assert viewer.playback.position_s == pytest.approx(before.position_s + 60, abs=1)
        assert viewer.playback.bitrate_mbps < 0.3
        reload(viewer)
        await sleep(20)
        assert viewer.playback.bitrate_mbps == before.bitrate_mbps
        assert (viewer.playback.stalls, viewer.warnings) == (0, {})


@virtual
async def test_a_new_delay_applies_at_once():
    async with watching(channel("timeline")) as viewer:
        await sleep(20)
        assert viewer.playback.latency_s < 9
        reload(viewer, live_delay_s=14)
        await sleep(5)
        assert viewer.playback.latency_s == pytest.approx(14, abs=2.5)


@virtual
async def test_a_change_that_fails_leaves_the_stream_playing():
    stream = channel("timeline")
    async with watching(stream) as viewer:
        await sleep(20.3)
        reload(viewer, max_bitrate_mbps=0.3)
        stream.gone = True
        await sleep(0.5)
        stream.gone = False
        await sleep(20)
        assert (viewer.playback.state, viewer.playback.stalls) == ("playing", 0)
        assert "change-failed" in viewer.warnings
