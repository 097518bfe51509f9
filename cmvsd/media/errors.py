"""Why a video is refused, in the same words whatever its format."""

from cmvsd.errors import CmvsdError
from cmvsd.media.presentation import MAX_DOCUMENT_BYTES


class MediaError(CmvsdError):
    """A manifest or a media file is broken, or is of a kind that cmvsd does not play."""


class NotBegunError(MediaError):
    """A live stream lists no segment yet."""


def broken(reason: str) -> MediaError:
    return MediaError(f"The manifest is broken: {reason}. Package the video again, or try another.")


def oversized() -> MediaError:
    return MediaError(
        f"The manifest is larger than {MAX_DOCUMENT_BYTES // 2**20} MiB, the most that cmvsd "
        "reads. Package the video with a SegmentTemplate, or try another."
    )


def drm_error() -> MediaError:
    return MediaError("This video is protected by DRM, which cmvsd cannot play. Try one without.")
