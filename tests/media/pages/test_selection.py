"""From yt-dlp's JSON to a ladder."""

import json

import pytest

from cmvsd.media.choice import Preferences
from cmvsd.media.errors import MediaError
from cmvsd.media.pages.description import encode_page, read_page
from cmvsd.media.pages.selection import selections
from cmvsd.media.presentation import Body, Role
from cmvsd.media.source import Source
from cmvsd.media.subtitles.sheets import read_sheet
from tests.media.files.plain_files import LAYOUTS, plain_file
from tests.media.making import FOLDER, URL, Origin, element, mpd, video


def offered(name, **fields):
    return {"url": FOLDER + name, "protocol": "https", "ext": "mp4"} | fields


def picture(name, height, codec="avc1.4d401f", **fields):
    return offered(name, height=height, tbr=2 * height, vcodec=codec, acodec="none") | fields


def sound(name, kbps, codec="mp4a.40.2", **fields):
    return offered(name, ext="m4a", tbr=kbps, vcodec="none", acodec=codec) | fields


def described(*formats, **fields):
    return json.dumps({"formats": formats, **fields}).encode()


def chosen(*formats, **preferences):
    selection = selections(read_page(described(*formats)), Preferences(**preferences))[0]
    return selection.form, [url.removeprefix(FOLDER) for url in selection.urls]


class Site(Origin):
    def fetch(self, part):
        return Body(self.read("page"), FOLDER) if part.role is Role.PAGE else super().fetch(part)


SEPARATE = (
    offered("storyboard", protocol="mhtml"),
    sound("low", 48),
    sound("opus", 130, "opus", ext="webm"),
    sound("aac", 128),
    sound("german", 128, language="de", language_preference=-1),
    offered("muxed", height=360, vcodec="avc1.42001E", acodec="mp4a.40.2"),
    *(picture(f"vp9-{h}", h, "vp9", ext="webm") for h in (360, 2160)),
    *(picture(f"{h}", h) for h in (144, 240, 360, 480, 720, 1080)),
)


def test_separate_files_become_a_ladder_of_one_codec_and_one_sound():
    assert chosen(*SEPARATE) == ("files", ["144", "240", "360", "480", "1080", "aac"])
    assert chosen(*SEPARATE, max_height=240, language="de")[1] == ["144", "240", "german"]


def test_a_manifest_comes_before_files():
    listed = picture("v", 360, protocol="http_dash_segments", manifest_url=URL)
    assert chosen(listed, *SEPARATE) == ("manifest", ["video.mpd"])


def test_a_codec_that_cannot_switch_costs_one_index():
    formats = (picture(f"{h}", h, "vp9", ext="webm") for h in (360, 720, 2160))
    assert chosen(*formats) == ("files", ["720"])


@pytest.mark.parametrize(
    ("formats", "message"),
    [
        ([offered("f", has_drm=True)], "DRM"),
        ([offered("f", url="file:///film.mp4"), offered("f", protocol="rtmp")], "no video in a"),
        ([offered("f", vcodec="vvc1")], "containers or codecs"),
    ],
)
def test_a_page_with_nothing_to_play_says_why(formats, message):
    with pytest.raises(MediaError, match=message):
        chosen(*formats)


def test_a_file_that_only_vlc_reads_plays_by_itself_where_a_page_has_no_other():
    sound = {"vcodec": "none", "acodec": "mp3", "ext": "mp3"}
    assert chosen(offered("low", **sound), offered("high", **sound)) == chosen(
        offered("high", **sound)
    )


def test_a_title_is_one_line_of_text():
    page = read_page(described(offered("f"), title="A\n\x1b[2J\u00a0film\u200d " + "x" * 999))
    assert page.title.startswith("A \ufffd[2J film x")
    assert len(page.title) == 200


def test_a_pages_title_outranks_its_manifests():
    manifest = mpd(
        element("ProgramInformation", element("Title", " A &amp;\n B ")),
        "<Period>",
        video(),
        "</Period>",
    )
    listed = picture("v", 360, protocol="http_dash_segments", manifest_url=URL)
    site = Site({"video.mpd": manifest, "page": described(listed, title="The page")})
    for role, title in ((Role.MANIFEST, "A & B"), (Role.PAGE, "The page")):
        site.open(source=(source := Source(role)))
        assert source.title == title


@pytest.mark.lengthy
def test_files_of_picture_and_of_sound_play_as_levels_with_one_sound():
    fragmented = f"{LAYOUTS['sidx.mp4']} -an"
    files = {
        "72": plain_file("v.mp4", fragmented).read_bytes(),
        "144": plain_file("v.mp4", f"{fragmented} -s 256x144").read_bytes(),
        "a": plain_file("sound.m4a", "-vn -c:a aac").read_bytes(),
        "page": described(sound("a", 64), picture("72", 72), picture("144", 144)),
    }
    presentation = Site(files).open(source=Source(Role.PAGE))
    assert presentation.notes == ()
    assert [track.height for track in presentation.segment(0).ladder] == [72, 144]
    bought = [part for n in range(len(presentation)) for part in presentation.parts(n, 1)]
    for role, name in ((Role.VIDEO, "144"), (Role.AUDIO, "a")):
        assert [p.resource.urls for p in bought if p.role is role] == [(FOLDER + name,)] * 3


def test_media_playlists_that_no_master_lists_become_a_ladder():
    playlist = "#EXTM3U\n#EXT-X-TARGETDURATION:2\n#EXTINF:2,\n{}.ts\n#EXT-X-ENDLIST\n"
    formats = [picture(f"{h}.m3u8", h, protocol="m3u8_native", width=2 * h) for h in (360, 720)]
    formats.append(sound("a.m3u8", 64, protocol="m3u8_native"))
    files = {f"{name}.m3u8": playlist.format(name) for name in (360, 720, "a")}
    presentation = Site(files | {"page": described(*formats)}).open(source=Source(Role.PAGE))
    assert [track.height for track in presentation.segment(0).ladder] == [360, 720]
    assert [p.resource.urls[0] for p in presentation.parts(0, 1)] == [
        FOLDER + "720.ts",
        FOLDER + "a.ts",
    ]


def test_a_master_playlist_may_have_a_title():
    master = '#EXTM3U\n#EXT-X-SESSION-DATA:DATA-ID="com.apple.hls.title",VALUE="Ein Film, kurz"\n'
    master += "#EXT-X-STREAM-INF:BANDWIDTH=1000\na.m3u8"
    level = "#EXTM3U\n#EXT-X-TARGETDURATION:2\n#EXTINF:2,\na.ts\n#EXT-X-ENDLIST"
    Origin({"m": master, "a.m3u8": level}).open(FOLDER + "m", source := Source())
    assert source.title == "Ein Film, kurz"


def fragments(*names):
    listed = [{"path": name, "duration": 2} for name in names]
    return picture(
        "v", 360, protocol="http_dash_segments", fragments=listed, fragment_base_url=FOLDER
    )


def test_fragments_may_follow_an_initialization_and_be_padded():
    page = described(fragments("init", *(f"$v2-{n:03}.m4s?a&b" for n in range(98, 104))))
    presentation = Site({"page": page}).open(source=Source(Role.PAGE))
    assert len(presentation) == 6
    urls = [part.resource.urls[0] for part in presentation.parts(1, 0)]
    assert urls == [FOLDER + "init", FOLDER + "$v2-099.m4s?a&b"]


def test_fragments_that_follow_no_rule_are_left_for_another_format():
    assert chosen(offered("file"), fragments("a1", "a7", "a9", "b2")) == ("files", ["file"])


def test_subtitles_that_an_extractor_gives_as_text_need_no_request():
    given = {"fr": [{"ext": "srt", "data": "1\n00:00:01,000 --> 00:00:02,000\nÉté"}]}
    page = read_page(encode_page(read_page(described(offered("f"), subtitles=given))))
    with pytest.raises(StopIteration) as done:
        next(page.subtitle_tracks()[0].pieces(None))
    (piece,) = done.value.value
    assert read_sheet(piece, b"", piece.data).cues == ((1, 2, "Été"),)
