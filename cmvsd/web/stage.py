"""What a running demo adds to the dashboard: its story, and its run without cooperation."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from cmvsd.config.values import BadValue, Reader, list_of, number, text
from cmvsd.errors import UsageError

STAGE_LIFETIME_S = 15.0  # a demo that has gone leaves no caption behind


@dataclass(frozen=True, slots=True)
class Twin:
    """A viewer, and a second daemon that plays the same video on the same link, alone."""

    name: str
    bitrate_mbps: float
    stall_s: float
    alone_bitrate_mbps: float
    alone_stall_s: float


@dataclass(frozen=True, slots=True)
class Member:
    """A device of the demo. Its place in the cast gives it its row, colour and shape."""

    name: str
    id: str = ""  # known once it has run
    video_url: str = ""  # its own video, which it plays when it is sent the stage's


@dataclass(frozen=True, slots=True)
class Stage:
    title: str = ""
    caption: str = ""
    video_url: str = ""  # offered in the page's Play field
    twins: tuple[Twin, ...] = ()
    cast: tuple[Member, ...] = ()
    received_bytes: float = 0  # by all viewers, since the demo began
    saved_bytes: float = 0  # the part of that which came as copies

    def for_guests(self) -> "Stage":
        """Returns the stage without anything that names a video."""
        cast = tuple(replace(member, video_url="") for member in self.cast)
        return replace(self, video_url="", cast=cast)


def read_stage(body: Mapping[str, object]) -> Stage:
    readers: Mapping[str, Reader] = {
        "title": text,
        "caption": text,
        "video_url": text,
        "twins": list_of(_read_twin),
        "cast": list_of(_read_member),
        "received_bytes": number(0, 1e18),
        "saved_bytes": number(0, 1e18),
    }
    values = {}
    for name, read in readers.items():
        try:
            if body.get(name) not in (None, ""):
                values[name] = read(body[name])
        except BadValue as problem:
            raise UsageError(f"{name} {problem}") from None
    return Stage(**values)


def _read_twin(value: object) -> Twin:
    name, *figures = Twin.__slots__
    if not isinstance(value, dict) or set(value) != {name, *figures}:
        raise BadValue(f"must be an object with {name}, {', '.join(figures)}.")
    return Twin(text(value[name]), *(number(0, 1e9)(value[figure]) for figure in figures))


def _read_member(value: object) -> Member:
    if not isinstance(value, dict) or "name" not in value or set(value) - {*Member.__slots__}:
        raise BadValue("must be an object with a name, and perhaps an id and a video_url.")
    return Member(**{key: text(each) for key, each in value.items()})
