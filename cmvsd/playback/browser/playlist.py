"""Writes the Media Playlist (RFC 8216, 4.3). It has one level, whichever levels are bought."""

import math
from collections.abc import Callable, Sequence

from cmvsd.media.presentation import Presentation
from cmvsd.playback.browser.store import Entry

_HEAD = ("#EXTM3U", "#EXT-X-VERSION:3")  # version 3 has durations with decimals (section 7)


def on_demand(presentation: Presentation, uri_of: Callable[[int], str], start_s: float) -> str:
    """Names every segment, so that a player can seek. That takes a while for a long film."""
    lines = []
    longest_s = listed_ms = 0.0
    period = presentation.segment(0).period
    for index in range(len(presentation)):
        segment = presentation.segment(index)
        if segment.period != period:
            lines.append("#EXT-X-DISCONTINUITY")
        period = segment.period
        duration_ms = round(segment.end_s * 1000) - listed_ms  # so that no rounding adds up
        listed_ms += duration_ms
        longest_s = max(longest_s, duration_ms / 1000)
        lines += (f"#EXTINF:{duration_ms / 1000:.3f},", uri_of(index))
    head = [*_HEAD, _target_duration(longest_s), "#EXT-X-PLAYLIST-TYPE:VOD"]
    if start_s > 0:
        head.append(f"#EXT-X-START:TIME-OFFSET={start_s:.3f},PRECISE=YES")
    return "\n".join([*head, *lines, "#EXT-X-ENDLIST", ""])


def live(
    entries: Sequence[Entry], uri_of: Callable[[int], str], longest_s: float, *, ended: bool
) -> str:
    lines = [
        *_HEAD,
        _target_duration(longest_s),
        f"#EXT-X-MEDIA-SEQUENCE:{entries[0].number}",
        f"#EXT-X-DISCONTINUITY-SEQUENCE:{entries[0].discontinuity}",
    ]
    discontinuity = entries[0].discontinuity
    for entry in entries:
        if entry.discontinuity != discontinuity:
            lines.append("#EXT-X-DISCONTINUITY")
        discontinuity = entry.discontinuity
        lines += (f"#EXTINF:{entry.segment.duration_s:.3f},", uri_of(entry.number))
    if ended:
        lines.append("#EXT-X-ENDLIST")
    return "\n".join([*lines, ""])


def _target_duration(longest_s: float) -> str:
    """No duration may exceed it once that is rounded to the nearest integer (4.3.3.1)."""
    return f"#EXT-X-TARGETDURATION:{max(1, math.floor(longest_s + 0.5))}"
