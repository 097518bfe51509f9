"""What has been learnt about the URL that the owner gave, kept for opening it again."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

from cmvsd.media.choice import Preferences
from cmvsd.media.pages.description import PageFormat
from cmvsd.media.presentation import Role, SubtitleTrack
from cmvsd.media.raw import RawSource
from cmvsd.media.tracks.menu import Menu

if TYPE_CHECKING:  # a helper has no use for the readers of files
    from cmvsd.media.files.plain import KnownFiles


@dataclass(slots=True)
class Source:
    # In which it is asked for. An origin's answer tells where it is not a manifest: INDEX is for a
    # plain file, and PAGE for a web page.
    role: Role = Role.MANIFEST
    settled: bool = False  # it has been delivered in that role
    title: str = ""
    formats: tuple[PageFormat, ...] = ()  # those of a page that are played, with their headers
    subtitles: tuple[SubtitleTrack, ...] = ()  # a page's, for the languages that its video lacks
    files: "KnownFiles" = field(default_factory=dict)
    for_vlc: bool = False  # if not, a file goes to VLC's demuxers only where nothing else plays it
    raw: RawSource | None = None  # what VLC is given, if it is to read the file itself
    original_language: str = ""  # of a page's video that is also dubbed
    menu: Menu = field(default_factory=Menu)  # of the video as it was last opened
    page_menu: Menu = field(default_factory=Menu)  # of a page's formats that no manifest lists
    start_s: float | None = None  # where the link, its page or its playlist says to begin
    bought_mbps: float = 0.0  # the level of the latest segment
    attempt: int = 0  # how many of a page's selections have been passed over, as they did not open
    has_fallback: bool = False  # the page that was just read has one more
    proven: bool = False  # the video has opened, so its selection stands

    def refine(self, preferences: Preferences) -> Preferences:
        """Returns them with what the page has told of its video."""
        return replace(preferences, original_language=self.original_language)
