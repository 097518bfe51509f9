"""Checks where a Raspberry Pi's sound goes, and the options that mislead on a Pi."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path

from cmvsd.doctor.finding import Finding, note, ok, problem
from cmvsd.playback.vlc.child.options import Options
from cmvsd.playback.vlc.child.outputs import Card, Outputs, chooses_card
from cmvsd.text import printable

_ELSEWHERE = "sound-elsewhere"


def check_outputs(
    options: Options, environment: Mapping[str, str], root: Path
) -> Iterator[Finding]:
    """`environment` is the daemon's."""
    outputs = Outputs(options, environment, root)
    if options.audio and options.through_alsa and (screens := outputs.screens()):
        screen = next((each for each in screens if each.speakers), screens[0])
        yield _sound(options, outputs, screen)
        if outputs.sound_card():
            yield from _unseen_defaults(root)
    if options.sets_mode:
        yield note(
            "mode-setting",
            "player.vlc_args lets VLC change the screen's mode, which can black it out for "
            "seconds at each start and each change of bitrate. Take that --drm-vout option out, "
            "and set the mode with video= in /boot/firmware/cmdline.txt.",
        )
    decoder = dict(option.partition("=")[::2] for option in options.for_decoder)
    if (
        decoder.get(":avcodec-hw") == "none"
        and ":avcodec-codec" not in decoder
        and (root / "sys/module/bcm2835_codec").exists()  # a Pi 5 has no such decoder
    ):
        yield problem(
            "decoder-still-on",
            "--avcodec-hw=none does not turn off a Pi's H.264 decoder. To decode in software, add "
            "--avcodec-codec=h264 to player.vlc_args.",
        )


def _sound(options: Options, outputs: Outputs, screen: Card) -> Finding:
    card = outputs.sound_card()
    if card is None and options.aout != "alsa" and outputs.has_sound_server():
        return ok("sound", "The desktop's sound server decides where the sound goes.")
    naming = f"put --alsa-audio-device={screen.device} in player.vlc_args"
    cause = "" if screen.speakers else ", which reports no speakers"
    if device := options.alsa_audio_device:
        named = re.match(r'\w+:(?:CARD=)?"?(\w+)', device)
        known = (each for each in outputs.cards() if named and named[1] in (each.id, each.number))
        card, cause = next(known, None), ", because player.vlc_args says so"
        if card and card.port and (not card.connected or device.startswith(("hw:", "plughw:"))):
            fault = "lacks the format that HDMI needs" if card.connected else "has no screen"
            return problem(
                _ELSEWHERE, f"The sound device {printable(device)} {fault}. Instead, {naming}."
            )
    if card is None:
        chooser = "player.vlc_args" if device else outputs.alsa_default() or "ALSA's default"
        return note(
            _ELSEWHERE,
            f"{printable(chooser)} decides where the sound goes. If the screen on {screen.port} "
            f"is silent, {naming}.",
        )
    if card.connected:
        return ok("sound", f"The sound goes to the screen on {card.port}.")
    return note(
        _ELSEWHERE,
        f"The sound goes to the card {card.id}, and not to the screen on {screen.port}{cause}. To "
        f"hear it there, {naming}.",
    )


def _unseen_defaults(root: Path) -> Iterator[Finding]:
    for file in filter(chooses_card, sorted(root.glob("home/*/.asoundrc"))):
        yield note(
            "sound-default-unseen",
            f"/{printable(str(file.relative_to(root)))} chooses a sound card, but not for the "
            "daemon's user. To use it, copy it to /etc/asound.conf.",
        )
