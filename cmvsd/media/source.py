"""What has been learnt about the URL that the owner gave, kept for opening it again."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from cmvsd.media.pages.description import PageFormat
from cmvsd.media.presentation import Role, SubtitleTrack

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
    subtitles: tuple[SubtitleTrack, ...] = ()  # a page's, for a video that has none of its own
    files: "KnownFiles" = field(default_factory=dict)
