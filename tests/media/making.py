"""Small manifests and media files for tests, and an origin in memory to open them from."""

import struct

from cmvsd.media.checks.parts import ArrivingPart
from cmvsd.media.choice import Preferences
from cmvsd.media.errors import MediaError
from cmvsd.media.opening import open_presentation
from cmvsd.media.presentation import MAX_PARTS, Body, Role, SparePart

FOLDER = "http://origin.test/show/"
URL = FOLDER + "video.mpd"


def attributes(values):
    return "".join(f' {name}="{value}"' for name, value in values.items() if value is not None)


def element(name, *children, **values):
    return f"<{name}{attributes(values)}>{''.join(children)}</{name}>"


def mpd(*children, duration="PT10S", **values):
    """Children that include no Period are put in one."""
    if not any(child.startswith("<Period") for child in children):
        children = (element("Period", *children),)
    namespace = "urn:mpeg:dash:schema:mpd:2011"
    return element("MPD", *children, xmlns=namespace, mediaPresentationDuration=duration, **values)


def template(*entries, **values):
    """Segments of 2 s, unless there are timeline entries."""
    defaults = {
        "media": "$RepresentationID$-$Number$.m4s",
        "initialization": "$RepresentationID$-init.mp4",
        "duration": None if entries else 2,
    }
    timeline = element("SegmentTimeline", *entries) if entries else ""
    return element("SegmentTemplate", timeline, **defaults | values)


def s(**values):
    return f"<S{attributes(values)}/>"


def level(id="v", *children, **values):
    return element("Representation", *children, id=id, **{"bandwidth": 800_000} | values)


def video(*children, **values):
    return _adaptation_set(
        children, "v", {"mimeType": "video/mp4", "codecs": "avc1.64001f"} | values
    )


def audio(*children, **values):
    return _adaptation_set(children, "a", {"mimeType": "audio/mp4", "codecs": "mp4a.40.2"} | values)


def _adaptation_set(children, name, values):
    """With one Representation and a template, unless it is given its own."""
    text = "".join(children)
    if "<Representation " not in text:
        text += level(name, bandwidth=800_000 if name == "v" else 80_000)
    if "<Segment" not in text and "<BaseURL" not in text:
        text = template() + text
    return element("AdaptationSet", text, **values)


def base_url(url):
    return element("BaseURL", url)


def box(kind, *contents):
    body = b"".join(contents)
    return struct.pack(">I4s", 8 + len(body), kind.encode()) + body


INIT = box("ftyp", b"iso6") + box("moov", bytes(100))


def fragment(size_bytes=200):
    return box("moof", bytes(16)) + box("mdat", bytes(size_bytes - 32))


def sidx(references, time=0, timescale=1000, first_offset=0, version=0):
    """Each reference is (size, duration), or that and "index" or "no-sap"."""
    words = b"".join(
        struct.pack(
            ">III", size | ("index" in flags) << 31, duration, ("no-sap" not in flags) << 31
        )
        for size, duration, *flags in references
    )
    layout = ">B3xIIQQxxH" if version else ">B3xIIIIxxH"
    head = struct.pack(layout, version, 1, timescale, time, first_offset, len(references))
    return box("sidx", head, words)


def ebml(identity, *contents, unknown_size=False):
    body = b"".join(contents)
    size = b"\xff" if unknown_size else (len(body) | 1 << 28).to_bytes(4, "big")
    return identity.to_bytes((identity.bit_length() + 7) // 8, "big") + size + body


class Origin:
    """Answers as a requester would: ranges cut at the end of the file, and every part verified."""

    def __init__(self, files, redirects=None):
        self.files = files
        self.redirects = redirects or {}
        self._key = b""
        self.rounds = []

    def fetch(self, part):
        try:
            return self._fetch(part)
        except MediaError as error:
            if isinstance(part, SparePart):
                return Body(b"", "", failure=str(error))
            raise

    def _fetch(self, part):
        urls = [self.redirects.get(url, url) for url in part.resource.urls]
        url = next((url for url in urls if url.removeprefix(FOLDER) in self.files), urls[0])
        data = self.read(url)
        file_bytes = len(data) if part.resource.byte_range else 0
        if part.resource.byte_range:
            first, last = part.resource.byte_range
            data = data[first : last + 1]
        arriving = ArrivingPart(part, self._key)
        arriving.feed(data)
        data = arriving.finish()
        if part.role is Role.KEY:
            self._key = data
        return Body(data, url, file_bytes=file_bytes, ranged=bool(file_bytes))

    def read(self, url):
        name = url.removeprefix(FOLDER)
        if name not in self.files:
            raise MediaError(f"404 for {url}")
        data = self.files[name]
        return data.encode() if isinstance(data, str) else data

    def open(self, url=URL, source=None, **preferences):
        opening = open_presentation(url, Preferences(**preferences), source=source)
        try:
            parts = next(opening)
            while True:
                assert 0 < len(parts) <= MAX_PARTS
                self.rounds.append(parts)
                parts = opening.send(tuple(map(self.fetch, parts)))
        except StopIteration as done:
            return done.value


def opened(manifest, files=None, **preferences):
    return Origin({"video.mpd": manifest} | (files or {})).open(**preferences)


def names(presentation, role=Role.VIDEO, level=0):
    """Per segment, the files that are fetched in this role, joined by "+"."""
    return [
        "+".join(
            part.resource.urls[0].removeprefix(FOLDER)
            for part in presentation.parts(index, level)
            if part.role is role
        )
        for index in range(len(presentation))
    ]


def ranges(presentation, role=Role.VIDEO):
    return [
        part.resource.byte_range
        for index in range(len(presentation))
        for part in presentation.parts(index, 0)
        if part.role is role
    ]


def times(presentation):
    segments = map(presentation.segment, range(len(presentation)))
    return [(segment.start_s, segment.duration_s) for segment in segments]
