"""The pattern clip in each of DASH's addressing forms."""

import re
import shutil

from cmvsd.media.containers.boxes import require
from tests.playback.pattern import FPS, H264, MANIFEST, dash_clip

WIDTHS = (128, 256)
_FFMPEG_FORMS = {
    "number": "-use_timeline 0",
    "timeline": "-use_timeline 1",
    "time": "-media_seg_name $RepresentationID$-$Time$.m4s",
    "list": "-use_template 0 -use_timeline 0",
    "ranges": "-single_file 1",
}
FORMS = (*_FFMPEG_FORMS, "sidx", "two-periods")


def packaged(form, folder, duration_s=3):
    """The clip's folder, which is `folder` only where ffmpeg's own manifest will not do."""
    if form == "sidx":
        return _indexed(folder, duration_s)
    if form == "two-periods":
        return two_periods(folder, duration_s - 2, 2)
    return dash_clip(duration_s, widths=WIDTHS, options=_FFMPEG_FORMS[form])


def two_periods(folder, first_s, second_s, video=H264, audio="-c:a aac"):
    """Each has its own encoder, sizes and clock, and the frame numbers run on across them."""
    clips = [
        dash_clip(first_s, widths=WIDTHS),
        dash_clip(second_s, video, audio, (384,), first_frame=first_s * FPS),
    ]
    periods = ""
    for number, (clip, duration_s) in enumerate(zip(clips, (first_s, second_s), strict=True)):
        shutil.copytree(clip, folder / str(number))
        sets = re.search("<AdaptationSet.*</AdaptationSet>", (clip / MANIFEST).read_text(), re.S)
        periods += (
            f'<Period duration="PT{duration_s}S"><BaseURL>{number}/</BaseURL>{sets[0]}</Period>'
        )
    manifest = f'<MPD xmlns="urn:mpeg:dash:schema:mpd:2011" type="static">{periods}</MPD>'
    (folder / MANIFEST).write_text(manifest)
    return folder


def _indexed(folder, duration_s):
    """ffmpeg writes files with one sidx, but lists their ranges instead of pointing at it."""

    def segment_base(match):
        index = require((folder / match[2]).read_bytes(), "sidx")
        init = f'<Initialization range="0-{index.start - 1}"/>'
        base = f'<SegmentBase indexRange="{index.start}-{index.end - 1}">{init}</SegmentBase>'
        return match[1] + base

    shutil.copytree(
        dash_clip(duration_s, widths=WIDTHS, options="-single_file 1 -global_sidx 1"), folder
    )
    listed = r"(?s)(<BaseURL>(.*?)</BaseURL>).*?</SegmentList>"
    manifest, count = re.subn(listed, segment_base, (folder / MANIFEST).read_text())
    assert count == len(WIDTHS) + 1
    (folder / MANIFEST).write_text(manifest)
    return folder
