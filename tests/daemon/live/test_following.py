"""What a viewer of a live stream gets, in each form, as the stream and the link misbehave."""

import gc
import resource
import sys
from asyncio import sleep

import pytest

from cmvsd.errors import CmvsdError
from cmvsd.media.presentation import Role
from tests.daemon.live.channels import BEGAN_S, channel, iso, numbers
from tests.daemon.live.rig import virtual, watching
from tests.media.making import element

LISTED = ("timeline", "time", "list", "hls", "hls-muxed", "hls-dated")
FORMS = (*LISTED, "number", "repeat")
_IN_CI = ("timeline", "number", "hls")


def for_forms(forms):
    marks = {form: () if form in _IN_CI else pytest.mark.slow for form in forms}
    return pytest.mark.parametrize("form", [pytest.param(f, marks=marks[f]) for f in forms])


every_form, listed_forms = for_forms(FORMS), for_forms(LISTED)


def is_unbroken(played):
    return played == list(range(played[0], played[-1] + 1))


@pytest.mark.parametrize("form", FORMS)
@virtual
async def test_it_joins_near_the_edge_follows_and_ends_with_the_stream(form):
    stream = channel(form)
    stream.last = 80
    async with watching(stream) as viewer:
        await sleep(40)
        playback = viewer.playback
        assert (playback.state, playback.live) == ("playing", True)
        assert 4 <= playback.latency_s <= 7
        assert playback.bitrate_mbps == 0.9
        await sleep(30)
        playback = viewer.playback
        assert (playback.state, playback.stalls, playback.latency_s) == ("ended", 0, None)
        played = numbers(viewer.names())
        assert played == list(range(48 if form in LISTED else 47, 81))  # the clock has a margin
        if "muxed" not in form:
            assert numbers(viewer.names(Role.AUDIO)) == played
        assert not viewer.warnings


@every_form
@virtual
async def test_the_manifest_is_fetched_no_more_often_than_the_stream_grows(form):
    async with watching(channel(form)) as viewer:
        await sleep(101)
        documents = [url for role, url in viewer.asked if role is Role.MANIFEST]
        assert max(map(documents.count, documents)) <= (51 if form in LISTED else 1)


@pytest.mark.parametrize(
    ("setting", "suggested", "delay_s"),
    [(12, "PT8S", 12), (None, "PT10S", 10), (None, "PT1S", 6), (600, "PT8S", 18)],
)
@virtual
async def test_the_delay_is_the_owners_or_the_streams(setting, suggested, delay_s):
    stream = channel("timeline")
    plain = stream.document
    stream.document = lambda *a: plain(*a).replace(
        "<MPD", f'<MPD suggestedPresentationDelay="{suggested}"'
    )
    async with watching(stream, **{"live_delay_s": setting} if setting else {}) as viewer:
        await sleep(20.3)
        assert viewer.playback.latency_s == pytest.approx(delay_s, abs=0.5)
        assert not viewer.playback.stalls


@every_form
@virtual
async def test_a_stream_that_has_only_just_begun_is_waited_for(form):
    async with watching(channel(form, age_s=0.2)) as viewer:
        await sleep(40)
        assert (viewer.playback.state, viewer.playback.stalls) == ("playing", 0)
        assert numbers(viewer.names())[0] == 1


@every_form
@virtual
async def test_segments_that_come_late_are_waited_for_and_none_is_lost(form):
    stream = channel(form)
    async with watching(stream) as viewer:
        stream.late_s = 2.0
        await sleep(30)
        assert not viewer.playback.stalls
        stream.late_s = 9.0
        await sleep(60)
        assert viewer.playback.state == "playing"
        assert is_unbroken(numbers(viewer.names())[:-3])


@every_form
@virtual
async def test_missing_segments_are_skipped_and_the_delay_is_kept(form):
    stream = channel(form)
    stream.missing = {55, 60, 61, 62}
    async with watching(stream) as viewer:
        await sleep(45)
        assert "skipped" in viewer.warnings["live-skipped"]
        stalls = viewer.playback.stalls
        await sleep(30)
        assert (viewer.playback.state, viewer.playback.stalls) == ("playing", stalls)
        assert 3 <= viewer.playback.latency_s <= 10
        assert is_unbroken(sorted({*numbers(viewer.names()), *stream.missing}))


@every_form
@pytest.mark.parametrize(("outage_s", "skips"), [(8, False), (300, True)])
@virtual
async def test_after_an_outage_it_comes_back_inside_the_window(form, outage_s, skips):
    async with watching(channel(form)) as viewer:
        await sleep(10)
        viewer.reachable = False
        await sleep(outage_s)
        viewer.reachable = True
        await sleep(9)
        assert ("moved on" in viewer.warnings.get("live-skipped", "")) == skips
        await sleep(20)
        assert viewer.playback.state == "playing"
        assert viewer.playback.latency_s < 26
        assert is_unbroken(numbers(viewer.names())) != skips


@every_form
@pytest.mark.parametrize(("pause_s", "latency_s"), [(10, 16), (600, 6)])
@virtual
async def test_a_pause_is_made_up_for_only_if_the_window_has_passed(form, pause_s, latency_s):
    async with watching(channel(form)) as viewer:
        await sleep(10)
        viewer.viewing.pause()
        await sleep(pause_s)
        assert viewer.playback.state == "paused"
        assert viewer.count(Role.VIDEO) < 40
        viewer.viewing.resume()
        await sleep(5)
        assert viewer.playback.state == "playing"
        assert viewer.playback.latency_s == pytest.approx(latency_s, abs=3)
        assert ("live-skipped" in viewer.warnings) == (pause_s > 10)
        await sleep(30)
        assert not viewer.playback.stalls


@every_form
@virtual
async def test_a_long_pause_asks_for_nothing_and_resumes_in_its_place(form):
    async with watching(channel(form, listed=120), max_buffer_s=600) as viewer:
        await sleep(10)
        viewer.viewing.pause()
        position_s = viewer.playback.position_s
        await sleep(120)
        asked = len(viewer.asked)
        await sleep(80)
        assert len(viewer.asked) == asked
        viewer.viewing.resume()
        await sleep(130)
        assert viewer.playback.position_s == pytest.approx(position_s + 130, abs=1)
        assert (viewer.playback.stalls, viewer.warnings) == (0, {})
        assert is_unbroken(numbers(viewer.names()))


@virtual
async def test_a_stream_whose_source_has_died_is_asked_ever_less_often():
    stream = channel("hls")
    stream.frozen_at = 55
    async with watching(stream) as viewer:
        await sleep(120)
        asked = len(viewer.asked)
        await sleep(3 * 3600)
        assert len(viewer.asked) - asked < 150  # a refresh every 10 s would make 3,240


@every_form
@virtual
async def test_a_seek_stays_inside_the_window(form):
    async with watching(channel(form, age_s=300.7, listed=50)) as viewer:
        await sleep(20)
        for position_s, latency_s in ((viewer.playback.position_s - 30, 36), (0, 100), (1e6, 6)):
            viewer.viewing.seek(position_s)
            await sleep(10)
            assert (viewer.playback.state, viewer.playback.stalls) == ("playing", 0)
            assert viewer.playback.latency_s == pytest.approx(latency_s, abs=3)


@every_form
@virtual
async def test_a_seek_back_from_behind_the_window_does_not_leap_ahead(form):
    async with watching(channel(form, listed=5)) as viewer:
        await sleep(10)
        viewer.viewing.pause()
        await sleep(30)
        position_s = viewer.playback.position_s
        with pytest.raises(CmvsdError, match="no longer has anything before"):
            viewer.viewing.seek(position_s - 4)
        assert (viewer.playback.position_s, viewer.playback.buffer_s > 25) == (position_s, True)
        viewer.viewing.seek(1e6)
        assert viewer.playback.position_s > position_s + 20


@listed_forms
@virtual
async def test_an_older_copy_from_another_cache_is_ignored(form):
    stream = channel(form)
    async with watching(stream) as viewer:
        for lag_s in (0, 7, 0, 0, 5, 0, 0, 60, 0) * 3:
            stream.lag_s = lag_s
            await sleep(1.9)
        assert is_unbroken(numbers(viewer.names()))
        assert viewer.playback.state == "playing"


@listed_forms
@virtual
async def test_an_encoder_that_starts_again_is_joined_again(form):
    stream = channel(form)
    async with watching(stream) as viewer:
        await sleep(20)
        stream.restart(0.0)
        await sleep(30)
        assert viewer.playback.state == "playing"
        assert viewer.playback.latency_s < 10
        before, *_, after = viewer.enqueued
        assert numbers(viewer.names())[-1] >= 14
        assert " 0 s" not in viewer.warnings["live-skipped"]
        assert before.segment.period != after.segment.period


@listed_forms
@virtual
async def test_a_stream_that_stands_still_is_reported_and_plays_on_later(form):
    stream = channel(form)
    stream.frozen_at = 55
    async with watching(stream) as viewer:
        await sleep(300)
        assert "has not grown" in viewer.warnings["live-stuck"]
        assert viewer.count(Role.MANIFEST) < 200
        stream.frozen_at = 10**6
        await sleep(20)
        assert viewer.playback.state == "playing"
        assert "live-stuck" not in viewer.warnings


@every_form
@virtual
async def test_a_stream_that_is_taken_away_fails_with_the_reason(form):
    stream = channel(form)
    async with watching(stream) as viewer:
        await sleep(10)
        stream.gone = True
        await sleep(100)
        assert viewer.playback.state == "failed"
        assert "NOT_FOUND" in viewer.playback.error


@every_form
@virtual
async def test_urls_that_expire_are_taken_from_the_newest_manifest(form):
    stream = channel(form)
    stream.token_life_s = 15
    async with watching(stream) as viewer:
        await sleep(90)
        assert (viewer.playback.state, viewer.playback.stalls) == ("playing", 0)
        assert is_unbroken(numbers(viewer.names()))


def timing(scheme, value):
    return element("UTCTiming", schemeIdUri=f"urn:mpeg:dash:utc:{scheme}:2014", value=value)


@pytest.mark.parametrize(
    ("extra", "date_error_s"),
    [
        (timing("http-iso", "time"), -7 * 3600),
        (timing("http-xsdate", "time"), None),
        (timing("direct", iso(BEGAN_S + 100.7)), 240),
        (timing("http-iso", "time-0.gone"), 0),
    ],
    ids=["iso", "xsdate", "direct", "failing server"],
)
@virtual
async def test_numbers_follow_utc_timing_or_else_the_date_header(extra, date_error_s):
    stream = channel("number")
    stream.extra, stream.date_error_s = extra, date_error_s
    async with watching(stream) as viewer:
        await sleep(30)
        assert (viewer.playback.state, viewer.playback.stalls) == ("playing", 0)
        assert numbers(viewer.names())[-1] >= stream.edge() - 2
        assert not viewer.warnings


@pytest.mark.parametrize(
    ("form", "hours"),
    [
        pytest.param("timeline", 0.25, marks=pytest.mark.lengthy),
        *(pytest.param(form, 6, marks=pytest.mark.slow) for form in FORMS),
    ],
)
@pytest.mark.timeout(1800)
@virtual
async def test_memory_does_not_grow(form, hours, monkeypatch):
    def used():
        """Objects, and the peak of kilobytes, which would show one that swells."""
        viewer.asked.clear()
        viewer.enqueued.clear()
        sys._clear_type_cache()  # it keeps thousands of attribute names
        gc.collect()
        return sys.getallocatedblocks(), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss

    # Where the manifest is seldom fetched, this ring of fixed size would take hours to fill.
    monkeypatch.setattr("cmvsd.node.selling.terms.REMEMBERED_DOCUMENT_JOBS", 8)
    stream = channel(form)
    stream.token_life_s = 60  # so that no two refreshes share a URL
    stream.missing = range(100, 10**6, 150)
    async with watching(stream) as viewer:
        await sleep(450)
        before = used()
        await sleep(hours * 3600 - 450)
        objects, kilobytes = (now - then for now, then in zip(used(), before, strict=True))
        print(f"{objects} objects and {kilobytes} kB more, at {viewer.playback.position_s:.0f} s")
        assert viewer.playback.position_s > hours * 3600
        assert viewer.playback.latency_s < 12
        assert objects < 200  # one for each segment would be 225 in the shortest form
        assert kilobytes < 4000
