"""Which stretches of a track its edit list keeps (ISO/IEC 14496-12, 8.6.6)."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from cmvsd.media.containers.boxes import Box, broken, fields, find, require
from cmvsd.media.containers.mp4_tracks import timescale_of
from cmvsd.media.errors import MediaError

MAX_EDITS = 256  # that leave something out; each is a Period
MAX_ENTRIES = 100_000
CUT_S = 0.25  # less than this at a track's ends is an encoder's delay, or rounding
_SEAM_S = 0.05  # edits that are this close in the media only correct a drift


class Edit(NamedTuple):
    """Its times are on the movie's clock."""

    start_s: float
    end_s: float
    shift_s: float  # what it adds to the media's times


def read_edits(data: bytes, moov: Box, trak: Box) -> list[Edit]:
    """Returns the edits that hold media, in their order."""
    elst = find(data, "edts/elst", trak)
    version, count = fields(data, elst, "B3xI") if elst else (0, 0)
    if elst is None or not count:
        return []
    if count > MAX_ENTRIES:
        raise broken(f"its edit list has over {MAX_ENTRIES:,} entries")
    movie_scale = timescale_of(data, require(data, "mvhd", moov))
    media_scale = timescale_of(data, require(data, "mdia/mdhd", trak))
    layout, entry_bytes = ("Qq", 20) if version else ("Ii", 12)
    edits: list[Edit] = []
    start_s = 0.0
    for number in range(count):
        duration, media_time = fields(data, elst, layout, 8 + number * entry_bytes)
        is_open = duration == 0 and number == count - 1  # it lasts as long as the media
        end_s = math.inf if is_open else start_s + duration / movie_scale
        if media_time >= 0 and end_s > start_s:
            edit = Edit(start_s, end_s, start_s - media_time / media_scale)
            if edits and abs(edit.shift_s - edits[-1].shift_s) < _SEAM_S:
                edits[-1] = edits[-1]._replace(end_s=end_s)
            else:
                edits.append(edit)
        start_s = end_s
    if len(edits) > MAX_EDITS:
        raise MediaError(
            f"The file's edit list has over {MAX_EDITS} cuts. Export it as a new file."
        )
    return edits


def cuts_off(edits: Sequence[Edit], first_s: float, end_s: float) -> bool:
    """Whether they leave out any of a track that lies between these times of the media."""
    if len(edits) != 1:
        return bool(edits)
    (edit,) = edits
    head_s, tail_s = edit.start_s - (first_s + edit.shift_s), end_s + edit.shift_s - edit.end_s
    return max(head_s, tail_s) > CUT_S


def shift_during(edits: Sequence[Edit], span: Edit) -> float:
    """Returns the shift of a track's edit that covers most of another track's."""

    def shared_s(edit: Edit) -> float:
        return min(edit.end_s, span.end_s) - max(edit.start_s, span.start_s)

    return max(edits, key=shared_s).shift_s if edits else 0.0
