"""The segment to which a seek leads."""

from cmvsd.errors import CmvsdError
from cmvsd.media.presentation import Presentation, Segment, start_of


def index_for(presentation: Presentation, position_s: float, now_s: float) -> int:
    """Returns the segment that holds this position, or the one after a gap that does.

    Raises CmvsdError if there is none.
    """
    index = _index_at(presentation, position_s, now_s)
    if index < _last(presentation) and _has_run_out(presentation.segment(index), position_s):
        return index + 1
    return index


def _index_at(presentation: Presentation, position_s: float, now_s: float) -> int:
    window = presentation.window
    if window is None and position_s > presentation.duration_s:
        raise CmvsdError(
            f"The video is only {presentation.duration_s:.0f} s long. Choose an earlier place."
        )
    oldest_s = presentation.segment(window.first).start_s if window else 0.0
    # The buffer may outlast the window. Going to its start would then be a leap ahead.
    if window and max(position_s, now_s) < oldest_s:
        raise CmvsdError(
            f"The live stream no longer has anything before {oldest_s:.0f} s. "
            "Play on from the buffer, or seek to a later place."
        )
    return min(presentation.index_at(position_s), _last(presentation))


def index_to_start(presentation: Presentation, asked_s: float | None, hint_s: float | None) -> int:
    """Returns the first segment to play. Raises CmvsdError for a position beyond the end.

    The owner's position counts on demand only. It outranks the hint of the link or its playlist.
    """
    if asked_s is not None and presentation.window is None:
        return index_for(presentation, asked_s, 0.0)
    if hint_s is not None and hint_s < presentation.duration_s:
        return min(presentation.index_at(hint_s), _last(presentation))
    return start_of(presentation)


def index_after_step(presentation: Presentation, step_s: float, now_s: float) -> int | None:
    """The one that starts nearest the step's end, of those that lie in its direction, if any."""
    target_s = max(now_s + step_s, 0.0)
    index = _index_at(presentation, min(target_s, presentation.duration_s), now_s)
    segment = presentation.segment(index)
    nearer_end = target_s - segment.start_s > segment.end_s - target_s
    if step_s > 0:
        index = min(index + (nearer_end or segment.start_s <= now_s), _last(presentation))
        return index if presentation.segment(index).start_s > now_s else None
    return index + (nearer_end and segment.end_s < now_s and index < _last(presentation))


def _has_run_out(segment: Segment, position_s: float) -> bool:
    """Tells whether the position is in a gap of all tracks, which the segment before holds."""
    if segment.span is None:
        return False
    return all(span.end_s <= position_s for span in (segment.span, *segment.audio_spans))


def _last(presentation: Presentation) -> int:
    window = presentation.window
    return window.start if window and not presentation.final else len(presentation) - 1
