"""What a refresh may do to HLS playlists."""

from asyncio import sleep

import pytest

from cmvsd.media.presentation import Body, Role
from tests.daemon.live.channels import channel, numbers
from tests.daemon.live.rig import virtual, watching


def check_whole(viewer, stream, *roles):
    assert (viewer.playback.state, viewer.playback.stalls) == ("playing", 0)
    for role in roles:
        seen = numbers(viewer.names(role))
        assert seen == list(range(48, seen[-1] + 1))
        assert seen[-1] >= stream.edge() - 2


def altered(stream, alter):
    plain = stream.document
    stream.document = lambda name, listed: alter(name, listed, plain)
    return stream


@virtual
async def test_a_discontinuity_begins_one_period_though_its_number_is_not_kept():
    stream = channel("hls-dated")
    stream.breaks = (45, 55, 56, 70)
    async with watching(stream) as viewer:
        await sleep(80)
        check_whole(viewer, stream, Role.VIDEO, Role.AUDIO)
        periods = [loaded.segment.period for loaded in viewer.enqueued]
        changes = [48 + n for n in range(1, len(periods)) if periods[n] != periods[n - 1]]
        assert changes == [55, 56, 70]


@pytest.mark.parametrize("form", ["hls", "hls-dated"])
@pytest.mark.parametrize("track", ["hi", "a"])
@virtual
async def test_playlists_may_be_a_segment_apart_and_of_different_lengths(form, track):
    def alter(name, listed, plain):
        behind = name == track and listed[-1] % 5 == 0 and stream.age_s % 2 < 1.2
        return plain(name, listed[3 * (name == track) : len(listed) - behind])

    stream = altered(channel(form), alter)
    async with watching(stream, live_delay_s=6) as viewer:
        await sleep(60)
        video, sound = (numbers(viewer.names(role)) for role in (Role.VIDEO, Role.AUDIO))
        assert video == list(range(video[0], video[-1] + 1))
        assert sound in (video, [video[0] - 1, *video])  # the first may begin a moment early
        assert (viewer.playback.stalls, viewer.playback.bitrate_mbps) == (0, 0.9)


@virtual
async def test_lengths_that_are_rounded_differently_do_not_part_the_levels():
    def alter(name, listed, plain):
        return plain(name, listed).replace("INF:2,", "INF:2.01," if name == "hi" else "INF:2,")

    stream = altered(channel("hls-muxed", listed=6), alter)
    async with watching(stream) as viewer:
        await sleep(200)
        check_whole(viewer, stream, Role.VIDEO)
        assert (viewer.playback.bitrate_mbps, viewer.warnings) == (0.9, {})


@pytest.mark.parametrize("fault", ["gone", "stuck"])
@virtual
async def test_a_level_that_fails_is_left_out_until_it_is_back(fault):
    def alter(name, listed, plain):
        if name == "hi" and 55 <= listed[-1] < 70:
            return plain(name, range(45, 55)) if fault == "stuck" else None
        return plain(name, listed)

    stream = altered(channel("hls"), alter)
    async with watching(stream) as viewer:
        await sleep(35)
        assert viewer.playback.bitrate_mbps == 0.2
        assert "video-note" in viewer.warnings
        await sleep(60)
        check_whole(viewer, stream, Role.VIDEO, Role.AUDIO)
        assert (viewer.playback.bitrate_mbps, viewer.warnings) == (0.9, {})


@virtual
async def test_a_media_playlist_plays_by_itself_and_parts_are_ignored():
    def alter(name, listed, plain):
        hints = '#EXT-X-PART:DURATION=0.5,URI="p.ts"\n#EXT-X-PRELOAD-HINT:TYPE=PART,URI="q.ts"'
        return f"{plain('hi', listed)}\n{hints}"

    stream = altered(channel("hls-muxed"), alter)
    async with watching(stream) as viewer:
        await sleep(30)
        check_whole(viewer, stream, Role.VIDEO)


@virtual
async def test_a_gap_in_one_level_is_filled_from_another_and_in_all_is_passed_over():
    def alter(name, listed, plain):
        text = plain(name, listed)
        for number in (55, 62) if name == "hi" else (62,):
            text = text.replace(f"{name}-{number}.ts", f"#EXT-X-GAP\n{name}-{number}.ts")
        return text

    async with watching(altered(channel("hls-muxed"), alter)) as viewer:
        await sleep(59)
        assert numbers(viewer.names()) == [n for n in range(48, 80) if n != 62]
        assert "lo-55.ts" in viewer.names()
        assert viewer.playback.state == "playing"


@virtual
async def test_subtitles_follow_the_window_and_each_is_fetched_once():
    def alter(name, listed, plain):
        if name == "en":
            return plain("lo", listed).replace("lo-", "en-").replace(".ts", ".vtt")
        media = '\n#EXT-X-MEDIA:TYPE=SUBTITLES,GROUP-ID="s",NAME="en",LANGUAGE="en",URI="en"'
        return plain(name, listed) + media * (name == "manifest")

    def get(url):
        body = plain_get(url)
        cue = b"WEBVTT\n\n00:01.000 --> 00:02.000\nHello\n"
        return Body(cue, url) if body and url.endswith(".vtt") else body

    stream = altered(channel("hls-muxed"), alter)
    stream.breaks = (58,)
    plain_get, stream.get = stream.get, get
    async with watching(stream, subtitles="en") as viewer:
        await sleep(40)
        fetched = sorted(numbers(url for role, url in viewer.asked if role is Role.SUBTITLES))
        assert fetched == list(range(fetched[0], fetched[-1] + 1))
        assert fetched[0] <= 48 < stream.edge() - 2 <= fetched[-1]
        assert sum(url.endswith("/en") for _, url in viewer.asked) <= 21
        assert not viewer.warnings


@virtual
async def test_levels_are_known_again_though_a_new_session_states_other_bandwidths():
    """MediaMTX measures BANDWIDTH for each request, and ends a session after a while."""

    def alter(name, listed, plain):
        return plain(name, listed).replace("00000,", f"{listed[-1]:05},")

    stream = altered(channel("hls"), alter)
    stream.token_life_s = 25
    async with watching(stream) as viewer:
        await sleep(90)
        assert viewer.playback.state == "playing"
        seen = numbers(viewer.names())
        assert seen == list(range(48, seen[-1] + 1))
        assert seen[-1] >= stream.edge() - 2
        assert len({loaded.segment.ladder[1].bitrate_mbps for loaded in viewer.enqueued}) == 1


@pytest.mark.lengthy
@virtual
async def test_a_long_window_keeps_the_levels_near_the_rate_in_use():
    rates_mbps = {"v0": 0.5, "v1": 1.2, "v2": 2.5, "v3": 4, "v4": 6.5}

    def alter(name, listed, plain):
        if name != "manifest":
            return plain(name, listed).replace(f"{name}-", f"{'folder/' * 20}{name}-")
        levels = (f"#EXT-X-STREAM-INF:BANDWIDTH={r * 1e6:.0f}\n{v}" for v, r in rates_mbps.items())
        return "\n".join(["#EXTM3U", *levels])

    def size_bytes(part):
        level = part.resource.urls[0].rpartition("/")[2][:2]
        return round(rates_mbps[level] * 2e6 / 8) if part.role is Role.VIDEO else 1000

    def levels_bought():
        return {name[:2] for name in viewer.names()[-10:]}

    stream = altered(channel("hls", age_s=2000.7, listed=900), alter)
    get, stream.get = stream.get, lambda url: get(url.replace("folder/", ""))
    async with watching(stream, live_delay_s=12) as viewer:
        viewer.size_bytes, viewer.rate_bps = size_bytes, 3.6e6
        await sleep(60)
        assert "v2" in levels_bought() <= {"v1", "v2", "v3"}
        viewer.rate_bps = 20e6
        await sleep(80)
        assert levels_bought() == {"v4"}
        refreshed = [url[-2:] for role, url in viewer.asked if role is Role.MANIFEST]
        assert set(refreshed[-12:]) == {"v0", "v3", "v4"}
        seen = numbers(viewer.names())
        assert seen == list(range(seen[0], seen[-1] + 1))
        assert (viewer.playback.stalls, viewer.warnings) == (0, {})
