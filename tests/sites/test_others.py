"""yt-dlp's extractors for other sites, on made-up answers."""

import pytest

from cmvsd.errors import CmvsdError
from cmvsd.media.presentation import Role
from cmvsd.media.subtitles.tracks import offered
from tests.media.files.plain_files import plain_file
from tests.media.hls.test_opening import media, variant
from tests.media.making import names
from tests.sites.web import CDN

pytestmark = pytest.mark.realtime

UUID = "9c9de5e8-0a1e-484a-b099-e80766180a6d"
ITEM = "https://archive.org/download/film/"


async def test_peertube_is_asked_for_its_subtitles_and_subrip_is_offered(web):
    api = f"https://framatube.org/api/v1/videos/{UUID}/"
    captions = [{"language": {"id": x[:2]}, "captionPath": f"/{x}"} for x in ("fr.vtt", "de.srt")]
    web.files |= {
        api: {"name": "A film", "streamingPlaylists": [{"playlistUrl": CDN + "a.m3u8"}]},
        api + "captions": {"data": captions},
        CDN + "a.m3u8": media("a", 2),
    }
    film = await web.play(f"https://framatube.org/w/{UUID}")
    assert offered(film.subtitles) == ["fr", "de"]


def archive(web, original, copy):
    size = {"width": "128", "height": "72"}
    player = """<play-av playlist='[{"orig":"film.mp4"}]'></play-av>"""
    files = [
        {"name": "film.mp4", "source": "original", **size},
        {"name": "film.ia.mp4", "source": "derivative", "original": "film.mp4", **size},
    ]
    web.files |= {
        "https://archive.org/embed/film": player,
        "https://archive.org/metadata/film": {"metadata": {"identifier": "film"}, "files": files},
        ITEM + "film.mp4": original,
        ITEM + "film.ia.mp4": copy,
    }
    return "https://archive.org/details/film"


async def test_an_original_that_does_not_play_gives_way_to_the_archives_copy(web):
    film = await web.play(archive(web, bytes(9000), plain_file("index-first.mp4").read_bytes()))
    assert film.parts(0, 0)[0].resource.urls == (ITEM + "film.ia.mp4",)


async def test_if_no_format_opens_the_error_is_that_of_the_best(web):
    with pytest.raises(CmvsdError, match="an HTML page"):
        await web.play(archive(web, "<html></html>", bytes(9000)))


async def test_a_master_playlist_that_only_yt_dlp_is_given_is_done_without(web, monkeypatch):
    levels = (variant(f"{h}.m3u8", h * 2000, f"RESOLUTION={2 * h}x{h}") for h in (360, 720))
    web.files |= {
        "https://page.test/a": f'<html><video src="{CDN}master.m3u8"></video></html>',
        CDN + "master.m3u8": "\n".join(["#EXTM3U", *levels]),
        **{f"{CDN}{height}.m3u8": media(f"{height}_", 2) for height in (360, 720)},
    }
    read = web.read
    monkeypatch.setattr(web, "read", lambda url: read(url.replace("master", "refused")))
    assert names(await web.play("https://page.test/a"), Role.VIDEO, 1) == [CDN + "720_0"]
