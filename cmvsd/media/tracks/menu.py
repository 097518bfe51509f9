"""What a viewer can choose from in a video: the languages of its sound, and its heights."""

from collections.abc import Iterable
from dataclasses import dataclass

from cmvsd.media import languages

MAX_CHOICES = 64  # of either kind


@dataclass(frozen=True, slots=True)
class Menu:
    heights: tuple[int, ...] = ()  # rising
    languages: tuple[str, ...] = ()
    language: str | None = None  # the one that plays

    @classmethod
    def of(
        cls, heights: Iterable[int] = (), spoken: Iterable[str] = (), language: str | None = None
    ) -> "Menu":
        """Leaves out repeats, and whatever is not stated."""
        tags = (languages.tag(each) for each in spoken)
        named = [tag for tag in dict.fromkeys(tags) if tag != languages.UNNAMED]
        playing = languages.tag(language or "")
        return cls(
            tuple(sorted(set(heights) - {0})[:MAX_CHOICES]),
            tuple(named[:MAX_CHOICES]),
            None if playing == languages.UNNAMED else playing,
        )

    def joined(self, other: "Menu") -> "Menu":
        return Menu.of(
            self.heights + other.heights,
            self.languages + other.languages,
            self.language or other.language,
        )

    def has_language(self, wanted: str) -> bool:
        distances = (languages.distance(wanted, each) for each in self.languages)
        return any(distance != languages.OTHER_LANGUAGE for distance in distances)
