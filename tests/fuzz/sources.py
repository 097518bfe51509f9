"""Fuzz targets for what a URL may be besides a manifest: a plain file, or a page."""

import contextlib
import json

from cmvsd.media.choice import Preferences
from cmvsd.media.containers import mp4, webm
from cmvsd.media.containers.fragment_search import bytes_from, find_entry
from cmvsd.media.errors import MediaError
from cmvsd.media.pages.description import encode_page, read_page
from cmvsd.media.pages.selection import selections
from cmvsd.media.presentation import MAX_PARTS, MAX_SEGMENT_BYTES, Role
from cmvsd.media.raw import RawSource
from cmvsd.media.signatures import find_container
from cmvsd.media.source import Source
from cmvsd.media.summary import describe
from cmvsd.media.urls import check_url
from tests.media.files.plain_files import LAYOUTS, plain_file
from tests.media.making import FOLDER, Origin
from tests.playback.raw_files import FILMS, SOUNDS, with_edits

_TINY = "-s 16x16 -r 1 -g 2 -keyint_min 2 -af atrim=end=0.1 -b:a 8k -b:v 1k -map_metadata -1"


def files(data):
    _enter(data)
    origin = Origin({"f": data})
    try:
        presentation = origin.open(FOLDER + "f", Source(Role.INDEX, for_vlc=len(data) % 2 == 0))
    except MediaError:
        return
    for index in {0, len(presentation) // 2, len(presentation) - 1}:
        segment, parts = presentation.segment(index), presentation.parts(index, 0)
        assert segment.duration_s > 0
        assert 0 < segment.sizes_bytes[0] <= MAX_SEGMENT_BYTES
        assert 0 < len(parts) <= MAX_PARTS
        assert all(0 <= p.resource.byte_range[0] <= p.resource.byte_range[1] < 2**62 for p in parts)
        if isinstance(presentation, RawSource):
            assert len(origin.fetch(*parts).data) == segment.sizes_bytes[0]
            continue
        with contextlib.suppress(MediaError):
            piece = b"".join(part.prefix + origin.fetch(part).data for part in parts)
            (webm if segment.ladder[0].container == "webm" else mp4).read_samples(b"", piece, 0)


def _enter(data):
    """As VLC's child does, to begin in the middle of a file."""

    def read(offset, size_bytes):
        return data[offset : offset + size_bytes]

    found = find_container(data)
    assert found is None or 0 <= found.offset < len(data)
    with contextlib.suppress(MediaError):
        entry = find_entry(read, len(data), 4.0)
        assert sum(map(len, bytes_from(read, entry))) <= 2 * len(data)


def file_seeds():
    raw = ("film.mkv", "no-cues.webm", "pcm.mov", "fragments.mp4", "film.ts")
    kinds = LAYOUTS | {name: FILMS[name] for name in raw} | {"talk.mp3": SOUNDS["talk.mp3"]}
    seeds = {name: plain_file(name, f"{kinds[name]} {_TINY}").read_bytes() for name in kinds}
    return [*seeds.values(), with_edits(seeds["index-last.mp4"], [(1, 2), (4, 6)])]


def page(data):
    with contextlib.suppress(MediaError):
        found = read_page(data)
        assert found.title.isprintable()
        assert read_page(encode_page(found)) == found
        for selection in selections(found, Preferences(max_height=720, language="en")):
            assert all(map(check_url, selection.urls))
            if selection.form == "playlists":
                assert selection.written_manifest().count(b"\n") <= 2 * len(selection.formats)
            elif selection.form == "fragments":
                describe(selection.written_manifest(), FOLDER, Preferences())


def page_seeds():
    picture = {"url": "http://a.test/v", "ext": "mp4", "vcodec": "avc1", "acodec": "none"}
    sound = picture | {"vcodec": "none", "acodec": "mp4a.40.2", "tbr": 64.5, "language": "en"}
    formats = [sound, picture | {"height": 360, "http_headers": {"a": "b"}}, picture]
    ways = [{"protocol": "https"}, {"protocol": "m3u8"}]
    ways.append({"protocol": "http_dash_segments", "manifest_url": "http://a.test/m"})
    fragments = [{"url": f"http://a.test/{n}", "duration": 2} for n in range(5)]
    ways.append({"protocol": "http_dash_segments", "fragments": fragments})
    pages = [{"title": "A", "formats": [each | way for each in formats]} for way in ways]
    pages[0]["subtitles"] = {"en": [{"ext": "vtt", "url": "http://a.test/s"}]}
    return [json.dumps(each).encode() for each in pages]


TARGETS = {"files": (files, file_seeds), "page": (page, page_seeds)}
