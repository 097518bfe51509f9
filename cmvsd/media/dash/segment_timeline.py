"""Reads a SegmentTimeline (ISO/IEC 23009-1, 5.3.9.6)."""

from xml.parsers import expat

from cmvsd.media.dash.series import PLAIN_ENTRIES
from cmvsd.media.dash.values import integer, number
from cmvsd.media.errors import MediaError, broken
from cmvsd.media.tracks.timeline import Exact, Timeline, ceil_div

MAX_DURATIONS = 50_000  # distinct ones in a timeline; a variable frame rate gives a few thousand


def read_timeline(
    source: bytes, first_number: int, last_number: int | None, end: Exact | None
) -> Timeline:
    """`source` is the element's text, and its Period ends at `end`."""
    reader = _Reader(first_number)
    parser = expat.ParserCreate("utf-8")
    parser.StartElementHandler = reader.element
    all_tags = b"<!" not in source and b"<?" not in source  # a comment may hold what looks like one
    done = 0
    try:
        for entries in PLAIN_ENTRIES.finditer(source) if all_tags else ():
            parser.Parse(source[done : entries.start()], False)
            reader.plain_entries(entries[0].decode())
            done = entries.end()
        parser.Parse(source[done:], False)  # not final: the text stops short of its end tag
    except expat.ExpatError as error:
        raise broken(f"a SegmentTimeline is malformed ({error})") from None
    if end is None and reader.repeating and last_number is None:
        raise broken("a SegmentTimeline repeats to the end of a Period that has no duration")
    reader.close(end, last_number)
    return reader.timeline


class _Reader:
    """Gathers entries that follow each other, and adds them to the timeline in bulk."""

    def __init__(self, first_number: int) -> None:
        self.timeline = Timeline()
        self.repeating: Exact = 0  # the duration of an entry with a negative @r, until it is closed
        self._time: Exact = 0  # of the first entry gathered,
        self._number = first_number  # and its $Number$
        self._durations: list[Exact] = []
        self._counts: list[int] = []
        self._known: dict[str, Exact] = {}  # thousands of entries share a few durations

    def element(self, tag: str, attributes: dict[str, str]) -> None:
        if tag != "S" and not tag.endswith(":S"):
            return
        text = attributes.get("d", "")
        duration = self._known.get(text) or self._duration(text)
        count = 1 if len(attributes) == 1 and not self.repeating else self._place(attributes)
        if not duration:  # an empty segment only takes up a number
            self._flush()
            self._number += max(count, 1)
        elif count > 0:
            self._durations.append(duration)
            self._counts.append(count)
        else:
            self.repeating = duration

    def plain_entries(self, text: str) -> None:
        """As `element` for each, but an entry that recurs is read only once."""
        self._place({})
        entries = text.split("<")[1:]
        durations, counts = {}, {}
        for entry in set(entries):
            duration, *repeats = entry.split('"')[1::2]
            durations[entry] = self._duration(duration)
            counts[entry] = 1 + sum(map(int, repeats))
        self._durations += map(durations.__getitem__, entries)
        self._counts += map(counts.__getitem__, entries)

    def close(self, end: Exact | None, last_number: int | None) -> None:
        self._flush()
        if end is None and last_number is not None:
            end = self._time + (last_number + 1 - self._number) * self.repeating
        self._move_to(end or 0)
        if last_number is not None:
            self.timeline.stop_at(last_number)

    def _duration(self, text: str) -> Exact:
        if text not in self._known:
            if len(self._known) >= MAX_DURATIONS:
                raise broken(f"a SegmentTimeline has over {MAX_DURATIONS:,} different durations")
            self._known[text] = number(text, "S@d")
        return self._known[text]

    def _place(self, attributes: dict[str, str]) -> int:
        """Follow an entry's @t and @n. Returns its count of segments: under 1 if open-ended."""
        if "t" in attributes:
            self._move_to(number(attributes["t"], "S@t", least=None))
        elif self.repeating:
            raise broken("an S element has no @t, though the one before repeats up to it")
        if "n" in attributes:
            self._flush()
            self._number = integer(attributes["n"], "S@n", self._number if self.timeline else 0)
        if attributes.get("k", "1") != "1":
            raise MediaError("cmvsd does not play segment sequences (S@k). Try another video.")
        return integer(attributes["r"], "S@r", least=None) + 1 if "r" in attributes else 1

    def _move_to(self, time: Exact) -> None:
        self._flush()
        if self.repeating and time > self._time:
            self._durations.append(self.repeating)
            self._counts.append(ceil_div(time - self._time, self.repeating))
            self._flush()
        self._time, self.repeating = time, 0

    def _flush(self) -> None:
        self._time = self.timeline.extend(self._time, self._durations, self._counts, self._number)
        self._number += sum(self._counts)
        self._durations, self._counts = [], []
