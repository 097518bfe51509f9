"""Warnings about a picture or a sound that nobody gets, and their signs in VLC's log."""

from cmvsd.errors import Notice

NO_PICTURE = Notice(
    "no-picture",
    "VLC has no way to show a picture, so only the sound plays. On a desktop, run cmvsd inside the "
    "desktop's session; otherwise choose an output with `--vout=` in `player.vlc_args`, or set "
    '`player.output = "none"`.',
)
NO_SOUND = Notice(
    "no-sound",
    "VLC cannot open a sound device, so the video plays in silence. Add cmvsd's user to the group "
    "audio, or choose a device with `--aout=alsa` and `--alsa-audio-device=` in `player.vlc_args`.",
)
SOUND_UNDECODED = Notice(
    "sound-unplayable",
    "VLC cannot decode this video's sound, so it is silent. The sound is damaged, or in a form "
    "that VLC does not know. Try another video.",
)
NO_DECODER = Notice(
    "no-decoder",
    "VLC has no decoder for this video's picture or sound. Install the package vlc-plugin-base, "
    "or try another video.",
)
NO_TEXT = Notice(
    "subtitles-undrawn",
    "VLC has no font or no text renderer, so it cannot draw subtitles. Install the packages "
    "fonts-dejavu-core and vlc-plugin-base.",
)

_SIGNS = {
    'using text renderer module "tdummy"': NO_TEXT,
    'using vout display module "caca"': NO_PICTURE,  # the last resorts draw with letters
    'using vout display module "aa"': NO_PICTURE,
    "Codec not supported": NO_DECODER,
    "Unidentified codec": NO_DECODER,
}

# What VLC's core says when it has decoded sound and no output takes it.
_NO_SOUND_DEVICE = ("module not functional", "no suitable audio output module")

_EXPECTED = (
    "Invalid get/release function pointers",  # an older way to read from memory is tried first
    "buffer deadlock prevented",  # where nothing is decoded
    "Timestamp conversion failed",  # for the fillers, which are dated to be thrown away
    "Could not convert timestamp",
    "Failed to create video converter",  # while it tries each hardware decoder in turn
    "Unsupported pixel size 0",  # the same, with a picture that is to be turned
    "Failed to create video filter 'transform'",
    "Format change is not allowed",
    "Decoder `h264' can't handle",  # with `--avcodec-codec=h264`, other codecs get their usual one
)


def is_expected(line: str) -> bool:
    return line.startswith(_EXPECTED)


def blames_sound_device(line: str) -> bool:
    return line.startswith(_NO_SOUND_DEVICE)


def notice_for(line: str) -> Notice | None:
    return next((notice for sign, notice in _SIGNS.items() if sign in line), None)
