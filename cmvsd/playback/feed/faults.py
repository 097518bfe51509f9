"""Warnings about media that cannot be played as it was meant to be."""

from cmvsd.errors import Notice
from cmvsd.media.containers.samples import LeftOut
from cmvsd.media.errors import MediaError
from cmvsd.media.presentation import Role, Segment

MAX_BROKEN_SEGMENTS = 3  # in a row; fewer are skipped

PICTURES_LATE = Notice(
    "pictures-late",
    "This video's pictures are so far apart that VLC's decoder gives some of them up too late to "
    "be shown. Package it with a higher frame rate, or without B-frames.",
)


def is_hopeless(broken: Segment, broken_in_a_row: int) -> bool:
    """Tells whether a broken segment fails the video, or is only skipped."""
    return broken_in_a_row >= MAX_BROKEN_SEGMENTS or broken.index == 0


def broken_segment(at_s: float) -> Notice:
    return Notice("segment-broken", f"The segment at {at_s:.0f} s is broken, and was skipped.")


def empty_segment(content: str, at_s: float) -> Notice:
    return Notice(
        "segment-empty",
        f"The segment at {at_s:.0f} s is empty, so the {content} is missing there. The fault is in "
        "the video as its server has it; package it again.",
    )


def missing_segment(role: Role, at_s: float) -> Notice:
    return Notice(
        "segment-missing",
        f"The server does not have the {'sound' if role is Role.AUDIO else 'picture'} of the "
        f"segment at {at_s:.0f} s, so the video plays on without it. Upload or package it again.",
    )


def sound_changed(at_s: float) -> Notice:
    return Notice(
        "sound-changed",
        f"The sound changes its format inside the segment at {at_s:.0f} s, so part of it is "
        "silent. Package the video with a new Period at the change.",
    )


def sound_broken(at_s: float, error: MediaError) -> Notice:
    return Notice("sound-unplayable", f"The sound at {at_s:.0f} s is left out. {error}")


def left_out(track: LeftOut) -> Notice:
    if track.video:
        return Notice(
            "picture-unplayable",
            f"This video's picture is in {track.name}, which cmvsd cannot play, so there is only "
            "its sound. Package it with H.264.",
        )
    return Notice(
        "sound-unplayable",
        f"This video's sound is in {track.name}, which cmvsd cannot play, so it is silent. "
        "Package it with AAC.",
    )


def picture_askew(degrees: int) -> Notice:
    return Notice(
        "picture-askew",
        f"This video is meant to be turned by {degrees} degrees, and is shown at the nearest "
        "quarter turn. Encode it again with the turn applied.",
    )
