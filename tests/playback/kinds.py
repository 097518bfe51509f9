"""A short presentation for each kind of oddity, as the scripts of its Periods."""

from dataclasses import replace

from tests.media.making import box
from tests.playback.authoring import TIMESCALE, Script, steady
from tests.playback.fragments import Layout

_STILLS = (0, *(2 + t for t in steady(25, 0.6)), *(4 + t for t in steady(10, 1)))
_SHORT = Script(1.6, steady(25, 1.6), gop=20)
_TENTHS = Script(4, steady(10, 4), gop=10)
_SPARSE = Script(12, steady(1 / 2, 12), gop=6, sound_segment_s=2)

# These turn on how VLC paces itself and decodes, so only VLC can judge them.
PACING = {
    "60-fps": [Script(2, steady(60, 2), gop=60)],
    "10-fps": [_TENTHS],
    "1-fps": [Script(5, steady(1, 5), gop=2)],
    "1-fps-without-sound": [Script(5, steady(1, 5), gop=2, sound=None)],
    "1-fps-vp9": [Script(5, steady(1, 5), gop=2, codec="vp9", sound="libopus")],
    "a-picture-every-2-s": [_SPARSE],
    "variable-rate": [Script(5, _STILLS, gop=13)],
    "sound-changes-rate": [_SHORT, replace(_SHORT, sound="aac -ar 24000 -ac 1")],
    "sound-changes-channels": [_SHORT, replace(_SHORT, sound="aac -ar 48000 -ac 6")],
    "sound-changes-codec": [_SHORT, replace(_SHORT, sound="ac3 -ar 48000")],
    "sound-outlasts-picture": [Script(5, steady(25, 1), sound_segment_s=0.5)],
    "sound-outlasts-picture-vp9": [Script(4, steady(25, 2), codec="vp9", sound="libopus")],
    "picture-outlasts-sound": [replace(_TENTHS, unlisted_sounds=(2, 3, 4, 5))],
    "gap-in-picture": [replace(_TENTHS, unlisted_pictures=(1, 2))],
    "gap-in-sound": [replace(_TENTHS, unlisted_sounds=(1, 2, 3))],
    "gap-in-sound-vp9": [replace(_TENTHS, codec="vp9", sound="libopus", unlisted_sounds=(1, 2, 3))],
    "picture-begins-late": [replace(_TENTHS, unlisted_pictures=(0, 1))],
    "empty-segments": [replace(_TENTHS, empty_pictures=(1,), empty_sounds=(3,))],
}
# More of the same, and longer.
MORE_PACING = {
    **{
        f"{name}-{codec}": [replace(script, codec=codec)]
        for name, script in {
            "10-fps": _TENTHS,
            "a-picture-every-5-s": Script(30, steady(1 / 5, 30), gop=6, sound_segment_s=2),
            "slides": Script(12, steady(1 / 4, 12), gop=1, sound=None),
            "variable-rate": Script(5, _STILLS, gop=13),
            "long-gap-in-picture": Script(
                16, steady(10, 16), 10, unlisted_pictures=(*range(1, 15),)
            ),
        }.items()
        for codec in ("h264-no-b", "h264", "hevc", "vp9", "av1")
    },
    **{
        f"1-fps-{codec}": [Script(16, steady(1, 16), gop=8, codec=codec)]
        for codec in ("h264-open", "hevc-open")
    },
    "10-fps-flac": [replace(_TENTHS, sound="flac")],
    "10-fps-turned": [replace(_TENTHS, matrix=(-1, 0, 0, -1))],
    "1-fps-turned": [Script(8, steady(1, 8), gop=4, matrix=(-1, 0, 0, -1))],
    "sound-begins-late": [replace(_TENTHS, unlisted_sounds=(0, 1))],
    "first-segments-empty": [replace(_TENTHS, empty_pictures=(0,), empty_sounds=(0,))],
    "empty-segment-vp9": [Script(codec="vp9", sound="libopus", empty_pictures=(1,))],
}
# These end in the remuxer: VLC is given the same stream as for the plain clip.
PACKAGING = {
    "plain": [Script()],
    "muxed": [Script(muxed=True)],
    "muxed-implicit-base": [Script(muxed=True, layout=Layout(base="implicit"))],
    "stated-base": [Script(muxed=True, layout=Layout(base="stated", fragments=2))],
    "stated-base-in-a-range": [Script(layout=Layout(base="stated-in-a-larger-file", fragments=2))],
    "many-runs": [Script(layout=Layout(fragments=2, trafs=2, truns=3))],
    "many-mdats": [Script(muxed=True, layout=Layout(base="implicit", mdat_per_traf=True))],
    "private-box-first": [Script(layout=Layout(prefix=box("note", bytes(999))))],
    "no-times": [Script(layout=Layout(times="absent"))],
    "no-times-nominal": [Script(layout=Layout(times="absent"), nominal=True, sound_segment_s=0.6)],
    "times-restart": [Script(layout=Layout(times="zero", fragments=3))],
    "times-restart-nominal": [
        Script(layout=Layout(times="zero"), nominal=True, sound_segment_s=0.6)
    ],
    "times-restart-muxed": [Script(layout=Layout(times="zero"), muxed=True)],
    "times-wrap": [
        Script(layout=Layout(times="32-bit", fragments=3), clock_s=2**32 / TIMESCALE - 1.5)
    ],
    "sound-on-another-clock": [Script(sound_ahead_s=676)],
    "both-on-another-clock": [
        Script(picture_ahead_s=99, sound_ahead_s=99, nominal=True, sound_segment_s=0.6)
    ],
    "no-sync-flags": [Script(layout=Layout(flags="none"))],
    "no-sync-flags-hevc": [Script(layout=Layout(flags="none"), codec="hevc")],
    "all-sync-flags-vp9": [Script(layout=Layout(flags="all"), codec="vp9")],
    "all-sync-flags": [Script(layout=Layout(flags="all"))],
}
