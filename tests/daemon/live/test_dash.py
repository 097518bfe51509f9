"""What a refresh may do to a DASH manifest."""

from asyncio import sleep

import pytest

from cmvsd.media.presentation import Body, Role
from cmvsd.node.contract.messages import Fault
from tests.daemon.live.channels import BEGAN_S, Channel, iso, numbers
from tests.daemon.live.rig import virtual, watching
from tests.media.making import base_url, element, mpd, s, template, video


class Scripted(Channel):
    """`periods(numbers)` writes its Periods."""

    def __init__(self, periods):
        super().__init__("timeline")
        self._periods = periods

    def document(self, name, listed):
        periods = self._periods(listed)
        if self.last in listed:
            return mpd(*periods, duration=None)
        live = {"type": "dynamic", "minimumUpdatePeriod": "PT2S"}
        return mpd(*periods, duration=None, availabilityStartTime=iso(BEGAN_S), **live)


def period(name, start_s, first, count, time_ms, offset_ms=0):
    entries = s(t=time_ms, d=2000, r=count - 1)
    listing = template(entries, timescale=1000, startNumber=first, presentationTimeOffset=offset_ms)
    return element("Period", video(listing), id=name, start=f"PT{start_s}S")


async def played(stream, seconds):
    async with watching(stream) as viewer:
        await sleep(seconds)
        assert (viewer.playback.stalls, viewer.warnings) == (0, {})
        seen = numbers(viewer.names())
        assert seen == list(range(seen[0], seen[-1] + 1))
        assert seen[-1] >= stream.edge() - 1
        return viewer, [loaded.segment for loaded in viewer.enqueued]


@virtual
async def test_periods_come_and_go():
    def periods(listed):
        """Of seven segments each, whose media's times all begin at 0."""
        groups = {}
        for number in listed:
            groups.setdefault((number - 1) // 7, []).append(number)
        return [
            period(f"p{n}", 14 * n, each[0], len(each), (each[0] - 1) % 7 * 2000)
            for n, each in groups.items()
        ]

    _, segments = await played(Scripted(periods), 59)
    assert [each.period for each in segments] == [(n - 1) // 7 - 5 for n in range(48, 80)]
    assert [each.start_s - segments[0].start_s for each in segments] == list(range(0, 64, 2))


@virtual
async def test_a_refresh_may_move_every_time_a_little():
    def periods(listed):
        return [period("0", 0, listed[0], len(listed), 2000 * (listed[0] - 1) + listed[0] % 2 * 64)]

    _, segments = await played(Scripted(periods), 40)
    assert {each.period for each in segments} == {0}


@virtual
async def test_the_playing_period_may_be_swapped_for_another():
    def periods(listed):
        if listed[-1] < 56:
            return [period("film", 0, listed[0], len(listed), 2000 * (listed[0] - 1))]
        first = max(listed[0], 54)
        return [period("news", 106, first, listed[-1] + 1 - first, 2000 * (first - 54))]

    _, segments = await played(Scripted(periods), 30)
    assert len({each.period for each in segments}) == 2


@virtual
async def test_its_place_is_found_again_when_it_turns_static_with_another_start():
    def periods(listed):
        time_ms = 2000 * (listed[0] - 1)
        offset_ms = time_ms if 60 in listed else 0
        return [period("0", 0, listed[0], len(listed), time_ms, offset_ms)]

    stream = Scripted(periods)
    stream.last = 60
    viewer, segments = await played(stream, 40)
    assert numbers(viewer.names())[-1] == 60
    assert {each.period for each in segments} == {0}
    assert len({each.ladder[0].time_offset_s for each in segments}) == 1


@virtual
async def test_it_is_refreshed_from_the_latest_location():
    class Moving(Channel):
        def document(self, name, listed):
            if name == "manifest":
                return f'<MPD type="dynamic"><Location>at{listed[-1]}</Location></MPD>'
            self.extra = element("Location", f"at{listed[-1] + 1}")
            return super().document(name, listed) if int(name[2:]) >= listed[-1] - 1 else None

    viewer, _ = await played(Moving("timeline"), 30)
    assert sum(url.endswith("manifest") for _, url in viewer.asked) == 1


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ('<MPD type="dynamic"><Location>manifest</Location></MPD>', "leads to none"),
        ('<MPD type="dynamic"><Location>file:///etc/passwd</Location></MPD>', "leads to none"),
        (mpd(video(), type="dynamic", availabilityStartTime="soon"), "availabilityStartTime"),
        (mpd(video(), type="dynamic", availabilityStartTime=iso(2e9)), "no segments yet"),
    ],
)
@virtual
async def test_a_stream_that_cannot_be_joined_says_why(text, complaint):
    stream = Channel("number")
    stream.document = lambda *_: text
    async with watching(stream) as viewer:
        await sleep(15)
        assert complaint in viewer.playback.error
        assert viewer.count(Role.MANIFEST) <= 10


@pytest.mark.parametrize("age_s", [8.7, 100.7, 20_000.7])
@virtual
async def test_lists_that_move_as_ffmpegs_do_play_each_segment_once_with_its_sound(age_s):
    stream = Channel("ffmpeg-list", age_s=age_s, listed=8)
    stream.last = stream.edge() + 20
    viewer, segments = await played(stream, 55)
    assert numbers(viewer.names(Role.AUDIO)) == numbers(viewer.names())
    assert numbers(viewer.names())[-1] == stream.last
    assert {each.period for each in segments} == {0}


@virtual
async def test_it_ends_cleanly_where_its_recording_takes_its_place_as_one_file():
    stream = Channel("timeline")
    async with watching(stream) as viewer:
        await sleep(10)
        stream.document = lambda *_: mpd(video(base_url("film.mp4")))
        await sleep(10)
        assert (viewer.playback.state, viewer.playback.error) == ("ended", None)


class Foreseeing(Channel):
    """Its timeline lists a minute of segments that are yet to come."""

    def __init__(self, form):
        super().__init__(form)
        self.refused = 0

    def get(self, url):
        body = super().get(url)
        self.refused += body is None
        return body

    def document(self, name, listed):
        return super().document(name, range(listed.start, listed.stop + 30))


@pytest.mark.parametrize("form", ["timeline", "time"])
@virtual
async def test_segments_that_are_listed_early_are_not_asked_for_before_their_time(form):
    stream = Foreseeing(form)
    async with watching(stream) as viewer:
        await sleep(60)
        seen = numbers(viewer.names())
        assert (stream.refused, viewer.playback.stalls, viewer.warnings) == (0, 0, {})
        assert seen == list(range(seen[0], seen[-1] + 1))
        assert seen[-1] >= stream.edge() - 2


@virtual
async def test_a_timeline_is_believed_where_the_clock_lies_before_all_of_it():
    stream = Channel("timeline")
    stream.date_error_s = -3600
    await played(stream, 30)


@virtual
async def test_a_time_server_may_give_the_time_in_its_date_header():
    stream = Channel("number")
    stream.date_error_s = -3600
    stream.extra = '<UTCTiming schemeIdUri="urn:mpeg:dash:utc:http-head:2014" value="head"/>'
    get = stream.get

    def with_time_server(url):
        return Body(b"", url, int(BEGAN_S + stream.age_s)) if url.endswith("head") else get(url)

    stream.get = with_time_server
    async with watching(stream) as viewer:
        await sleep(20)
        assert numbers(viewer.names())[-1] >= stream.edge() - 2


@virtual
async def test_a_counted_stream_ends_though_its_origin_says_403_for_what_it_lacks():
    stream = Channel("number")
    stream.last = 60
    async with watching(stream) as viewer:
        viewer.refusal = Fault.DENIED
        await sleep(35)
        assert (viewer.playback.state, viewer.playback.stalls) == ("ended", 0)
