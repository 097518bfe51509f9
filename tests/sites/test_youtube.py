"""yt-dlp's extractor for YouTube, on made-up answers of its API."""

import asyncio
import time

import pytest

from cmvsd.media.presentation import Role
from cmvsd.media.subtitles.tracks import ALWAYS, choose, offered
from cmvsd.net.pages import extraction
from tests.media.hls.test_opening import media
from tests.media.making import names
from tests.sites.web import CDN

pytestmark = pytest.mark.realtime

WATCH = "https://www.youtube.com/watch?v=aaaaaaaaaaa"
HEIGHTS = {144: 233, 240: 233, 360: 234, 1080: 234}  # with the group of sound that each names
DUBS = {"ar": "Arabic", "de": "German", "en-US": "English (US) original"}


def publish(web, streaming, details=None, **more):
    web.files["https://www.youtube.com/watch"] = "<html></html>"
    web.files["https://www.youtube.com/youtubei/v1/next"] = {"contents": {"a": 1}}
    web.files["https://www.youtube.com/youtubei/v1/player"] = {
        "playabilityStatus": {"status": "OK"},
        "videoDetails": {"videoId": "a" * 11, "title": "A film", "lengthSeconds": "200"}
        | (details or {}),
        "streamingData": streaming,
        **more,
    }


def adaptive(itag, kind, **fields):
    mime = 'video/mp4; codecs="avc1.4d401f"' if kind == "video" else 'audio/mp4; codecs="mp4a.40.2"'
    return {"itag": itag, "url": f"{CDN}{itag}", "mimeType": mime, "bitrate": itag * 999} | fields


def hls(web, languages=("en-US",), *, muxed=False):
    """Returns the streaming data of a master playlist, with the poorer sound listed first."""
    lines, playlists = ["#EXTM3U"], []
    for group in () if muxed else (233, 234):
        for language in languages:
            playlists.append(name := f"{group}-{language}")
            lines.append(
                f'#EXT-X-MEDIA:URI="{name}",TYPE=AUDIO,GROUP-ID="{group}",LANGUAGE="{language}",'
                f'NAME="{language}",DEFAULT=NO,AUTOSELECT=YES'
            )
    for height, group in HEIGHTS.items():
        for language in languages if muxed else [""]:
            playlists.append(name := f"{height}{language}")
            sound = f'YT-EXT-AUDIO-CONTENT-ID="{language}.4"' if muxed else f'AUDIO="{group}"'
            codecs = f"avc1.4D401F,mp4a.40.{5 if group == 233 else 2}"
            lines.append(
                f'#EXT-X-STREAM-INF:BANDWIDTH={height * 2000},CODECS="{codecs}",'
                f"RESOLUTION={2 * height}x{height},{sound}\n{name}"
            )
    web.files |= {CDN + name: media(f"{name}_", *[5] * 40) for name in playlists}
    web.files[CDN + "index.m3u8"] = "\n".join(lines)
    tracks = [{"id": f"{each}.4", "displayName": DUBS[each]} for each in languages]
    sounds = [adaptive(140, "audio", audioTrack=track) for track in tracks]
    return {"hlsManifestUrl": CDN + "index.m3u8", "adaptiveFormats": sounds}


def first(film, role, level=0):
    return names(film, role, level)[0].removeprefix(CDN)


@pytest.mark.parametrize(("max_height", "heard"), [(None, "234-en-US_0"), (240, "233-en-US_0")])
async def test_the_sound_is_of_the_group_that_the_levels_in_use_name(web, max_height, heard):
    publish(web, hls(web))
    assert first(await web.play(WATCH, max_height=max_height), Role.AUDIO) == heard


@pytest.mark.parametrize(("language", "heard"), [(None, "en-US"), ("fr", "en-US"), ("de", "de")])
async def test_a_dubbed_video_plays_in_its_original_language_by_default(web, language, heard):
    publish(web, hls(web, DUBS))
    assert first(await web.play(WATCH, language=language), Role.AUDIO).endswith(f"-{heard}_0")


async def test_so_does_one_with_a_variant_for_each_language(web):
    publish(web, hls(web, DUBS, muxed=True))
    film = await web.play(WATCH)
    assert [first(film, Role.VIDEO, n) for n in range(4)] == [f"{h}en-US_0" for h in HEIGHTS]


async def test_captions_by_machine_are_offered_after_those_by_people(web):
    def track(name, language, **more):
        url = f"{CDN}{name}?lang={language}"
        return {"baseUrl": url, "languageCode": language, "name": {"simpleText": name}} | more

    tracks = [track("heard", "en", kind="asr", vssId="a.en"), track("written", "de", vssId=".de")]
    targets = [{"languageCode": x, "languageName": {"simpleText": x}} for x in ("de", "en")]
    listing = {"captionTracks": tracks, "translationLanguages": targets}
    publish(web, hls(web), captions={"playerCaptionsTracklistRenderer": listing})
    film = await web.play(WATCH)
    assert offered(film.subtitles) == ["de", "en"]
    for language, name in (("de", "written"), ("en", "heard")):
        (chosen,) = choose(film.subtitles, language)
        with pytest.raises(StopIteration) as done:
            next(chosen.pieces(ALWAYS))
        (url,) = done.value.value[0].resource.urls
        assert url.startswith(CDN + name)
        assert "fmt=vtt" in url


async def test_a_stream_that_has_just_ended_plays_from_its_fragments(web):
    """Three hours, with URLs as long as real ones."""
    count, signature = 5400, "s" * 1000
    formats = [
        adaptive(itag, kind, targetDurationSec=2, url=f"{CDN}{itag}?sig={signature}", **size)
        for itag, kind, size in (
            (134, "video", {"width": 640, "height": 360}),
            (136, "video", {"width": 1280, "height": 720}),
            (140, "audio", {}),
        )
    ]
    web.files |= {f"{CDN}{each['itag']}": b"" for each in formats}
    web.headers["X-Head-Seqnum"] = str(count - 1)
    publish(web, {"adaptiveFormats": formats}, {"isPostLiveDvr": True, "lengthSeconds": "10800"})
    film = await web.play(WATCH)
    assert (len(film), film.duration_s) == (count, 10800)
    assert [track.height for track in film.segment(0).ladder] == [360, 720]
    for index in (0, 1234, count - 1):
        urls = [part.resource.urls[0] for part in film.parts(index, 1)]
        assert urls == [f"{CDN}{itag}?sig={signature}&sq={index}" for itag in (136, 140)]


async def test_a_links_time_is_where_the_video_starts(web):
    publish(web, hls(web))
    await web.play(WATCH + "&t=1m30s")
    assert web.source.start_s == 90


@pytest.mark.parametrize("held", ["file", "master"])
async def test_only_the_formats_that_play_are_waited_for(web, monkeypatch, held):
    """Each of YouTube's clients has its own advertisement, so formats are held back unequally."""

    async def described(*_):
        late = {held: time.time() + 3600}
        return (
            f'{{"formats": [{{"url": "{CDN}f", "protocol": "https",'
            f'"available_at": {late.get("file", 0)}}},'
            f'{{"url": "{CDN}144", "manifest_url": "{CDN}index.m3u8", "protocol": "m3u8",'
            f'"available_at": {late.get("master", 0)}}}]}}'
        ).encode()

    async def sleep(delay_s):
        waits_s.append(delay_s)

    hls(web)
    waits_s = []
    monkeypatch.setattr(extraction, "run_program", described)
    with monkeypatch.context() as patched:
        patched.setattr(asyncio, "sleep", sleep)
        await web.play(WATCH)
    assert max(waits_s) == (extraction.MAX_WAIT_S if held == "master" else 0)
