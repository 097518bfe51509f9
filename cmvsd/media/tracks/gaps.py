"""What a segment can do without, when the origin lacks a part of it and does not say which."""

from cmvsd.media.presentation import Part, Presentation, Role

_MAX_TRIED_SINGLY = 3  # pieces of sound; each try takes a round of the auction


def omissions(presentation: Presentation, index: int, *, entry: bool) -> list[frozenset[Part]]:
    """The sets of parts to try leaving out, in turn. None where there is no other track to go on.

    The picture is first, since asking for the sound alone costs little.
    """
    segment = presentation.segment(index)
    if segment.audio is None:
        return []
    levels = [presentation.parts(index, level, entry=entry) for level in range(len(segment.ladder))]
    picture = [part for parts in levels for part in parts if part.role is Role.VIDEO]
    sound = [part for part in levels[0] if part.role is Role.AUDIO]
    singly = [[part] for part in sound] if 1 < len(sound) <= _MAX_TRIED_SINGLY else []
    return [frozenset(parts) for parts in (picture, *singly, sound) if parts]
