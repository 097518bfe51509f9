"""The text and the times in TTML, and so in IMSC, EBU-TT-D and DFXP (TTML 2, section 12)."""

import itertools
import math
import re
from dataclasses import dataclass
from xml.parsers import expat

from cmvsd.media.errors import MediaError
from cmvsd.media.subtitles.cues import MAX_SOURCE_LENGTH, Cue, check_count, plain
from cmvsd.text import printable

MAX_DEPTH = 64
MAX_ELEMENTS = 100_000
MAX_RUNS = 200  # of text in one paragraph, each with times of its own; karaoke has one a word

_NUMBER = r"[0-9]{1,20}(?:\.[0-9]{1,20})?"
_CLOCK_TIME = re.compile(rf"([0-9]{{1,9}}):([0-9]{{1,2}}):({_NUMBER})(?::({_NUMBER}))?")
_OFFSET_TIME = re.compile(rf"({_NUMBER})(h|ms|m|s|f|t|)")
_RATE = re.compile(_NUMBER)
_WHITE_SPACE = re.compile(r"[ \t\r\n]+")
_CONTENT = ("tt", "body", "div", "p", "span", "br")


def parse_ttml(text: str) -> list[Cue]:
    """A cue with no end lasts for ever."""
    reader = _Reader()
    parser = expat.ParserCreate("utf-8")  # which outranks the declaration
    parser.buffer_text = True
    parser.StartDoctypeDeclHandler = _refuse_doctype
    parser.StartElementHandler = reader.start
    parser.EndElementHandler = reader.end
    parser.CharacterDataHandler = reader.text
    try:
        parser.Parse(text.strip(" \t\n\0\x1a\ufeff").encode(errors="replace"), True)
    except expat.ExpatError as error:
        raise MediaError(f"Their XML is malformed or cut short ({error}).") from None
    if reader.has_images and not reader.cues:
        raise MediaError("They are images, and cmvsd draws only text.")
    return reader.cues


def _refuse_doctype(*_: object) -> None:
    raise MediaError("Their XML has a DOCTYPE, which TTML has no use for.")


class _Clock:
    """Reads times by the rates that the root element states."""

    def __init__(self, root: dict[str, str]) -> None:
        nominal_hz = _rate(root.get("frameRate", "30"))
        factors = [*map(_rate, root.get("frameRateMultiplier", "").split()[:2]), 1, 1]
        frame_s = factors[1] / (nominal_hz * factors[0])
        self._subframes = _rate(root.get("subFrameRate", "1"))
        tick_s = frame_s / self._subframes if "frameRate" in root else 1.0
        tick_s = 1 / _rate(root["tickRate"]) if "tickRate" in root else tick_s
        self._units_s = {"h": 3600, "m": 60, "s": 1, "": 1, "ms": 0.001, "f": frame_s, "t": tick_s}
        # A time code that drops no frames counts them, and its seconds are not the clock's.
        counts = root.get("timeBase") == "smpte" and root.get("dropMode", "nonDrop") == "nonDrop"
        self._second_s = nominal_hz * frame_s if counts else 1.0

    def seconds(self, text: str) -> float:
        if offset := _OFFSET_TIME.fullmatch(text):
            return float(offset[1]) * self._units_s[offset[2]]
        if not (clock := _CLOCK_TIME.fullmatch(text)):
            raise MediaError(f"They have '{printable(text, 40)}' where a time should be.")
        frames, _, subframes = (clock[4] or "0").partition(".")
        whole = int(clock[1]) * 3600 + int(clock[2]) * 60 + float(clock[3])
        part = int(frames) + int(subframes or 0) / self._subframes
        return whole * self._second_s + part * self._units_s["f"]


def _rate(text: str) -> float:
    if not _RATE.fullmatch(text) or not float(text):
        raise MediaError(f"They have '{printable(text, 40)}' where a rate should be.")
    return float(text)


@dataclass(slots=True)
class _Element:
    name: str
    start_s: float = 0.0
    end_s: float = math.inf
    base_s: float = 0.0  # from which the next child's times count
    in_sequence: bool = False  # each child follows the one before
    shown: bool = True
    in_paragraph: bool = False
    keeps_lines: bool = False
    reached_s: float = 0.0  # the latest end among its children


class _Reader:
    """Prefixes are dropped, not resolved: TTML has had several namespaces."""

    def __init__(self) -> None:
        self.cues: list[Cue] = []
        self.has_images = False
        self._clock = _Clock({})
        self._open = [_Element("")]
        self._runs: list[Cue] = []  # of the open paragraph
        self._length = 0
        self._intervals = 0
        self._elements = 0

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        name, parent = tag.rpartition(":")[2], self._open[-1]
        values = {key.rpartition(":")[2]: value.strip() for key, value in attributes.items()}
        self._elements += 1
        if len(self._open) > MAX_DEPTH or self._elements > MAX_ELEMENTS:
            raise MediaError(
                f"Their XML has over {MAX_ELEMENTS:,} elements, or nests over {MAX_DEPTH} deep."
            )
        if len(self._open) == 1:
            if name != "tt":
                raise MediaError("They are XML of another kind than TTML.")
            self._clock = _Clock(values)
        self.has_images |= name == "image" or "backgroundImage" in values
        hidden = values.get("display") == "none" or values.get("ruby") in ("text", "delimiter")
        if name not in _CONTENT or hidden or not parent.shown:
            self._open.append(_Element(name, shown=False))
            return
        start_s, end_s = self._interval(values, parent)
        in_sequence = values.get("timeContainer") == "seq"
        element = _Element(name, start_s, end_s, start_s, in_sequence, reached_s=start_s)
        element.in_paragraph = parent.in_paragraph or name == "p"
        space = values.get("space")
        element.keeps_lines = space == "preserve" if space else parent.keeps_lines
        self._open.append(element)
        if name == "br" and element.in_paragraph:
            self._add("\n")

    def text(self, text: str) -> None:
        if (element := self._open[-1]).in_paragraph:
            self._add(text if element.keeps_lines else _WHITE_SPACE.sub(" ", text))

    def end(self, _: str) -> None:
        element, parent = self._open.pop(), self._open[-1]
        if element.shown:
            end_s = element.end_s if element.end_s < parent.end_s else element.reached_s
            parent.reached_s = max(parent.reached_s, end_s)
            if parent.in_sequence:
                parent.base_s = end_s
        if element.in_paragraph and not parent.in_paragraph:
            self._end_paragraph()

    def _interval(self, values: dict[str, str], parent: _Element) -> tuple[float, float]:
        start_s = parent.base_s + self._clock.seconds(values.get("begin") or "0")
        end_s = parent.end_s
        if values.get("end"):
            end_s = min(end_s, parent.base_s + self._clock.seconds(values["end"]))
        if values.get("dur"):
            end_s = min(end_s, start_s + self._clock.seconds(values["dur"]))
        return start_s, end_s

    def _add(self, text: str) -> None:
        element, text = self._open[-1], text[: MAX_SOURCE_LENGTH - self._length]
        if text and len(self._runs) < MAX_RUNS:
            self._length += len(text)
            self._runs.append(Cue(element.start_s, element.end_s, text))

    def _end_paragraph(self) -> None:
        """One cue for each stretch in which its text stays the same."""
        runs, self._runs, self._length = self._runs, [], 0
        times_s = sorted({time_s for run in runs for time_s in run[:2]})
        for start_s, end_s in itertools.pairwise(times_s):
            self._intervals += 1
            check_count(self._intervals)
            shown = (run.text for run in runs if run.start_s <= start_s and end_s <= run.end_s)
            if text := plain("".join(shown)):
                self.cues.append(Cue(start_s, end_s, text))
