"""Where a stretch of a Period lies in the presentation."""

from dataclasses import dataclass
from fractions import Fraction

from cmvsd.media.presentation import Ending, Span


@dataclass(frozen=True, slots=True)
class Bounds:
    period: int
    offset_s: Fraction  # the position in the presentation at which the Period starts
    begin_s: Fraction
    end_s: Fraction
    ending: Ending
    # Set in a live window: sound that starts this little before a segment goes with it.
    sound_lead_s: Fraction | None = None

    @property
    def span(self) -> Span:
        return Span(float(self.offset_s + self.begin_s), float(self.offset_s + self.end_s))
