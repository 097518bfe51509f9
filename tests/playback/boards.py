"""The parts of /sys that tell a Raspberry Pi's sound cards and screens."""

from pathlib import Path

PI_3 = ("Headphones", "vc4hdmi")
PI_4 = ("Headphones", "vc4hdmi0", "vc4hdmi1")
PI_5 = ("vc4hdmi0", "vc4hdmi1")
ZERO = ("vc4hdmi",)

_BASE_BLOCK = bytes.fromhex("00ffffffffffff00").ljust(128, b"\0")
TELEVISION = _BASE_BLOCK + bytes.fromhex("020304f1").ljust(128, b"\0")
MONITOR = _BASE_BLOCK + bytes.fromhex("020304b1").ljust(128, b"\0")  # HDMI, with no speakers
DVI_MONITOR = _BASE_BLOCK
FORCED = b""  # by video=HDMI-A-1:D on the kernel's command line


def write(root, files):
    for name, content in files.items():
        path = Path(root, name)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return root


def board(root, cards, first=None, second=None):
    """`first` and `second` are the EDIDs of the screens on the two ports."""
    files = {"sys/class/sound/timer/dev": "116:33\n"}
    for number, name in enumerate(cards):
        direction = "c" if name == "Webcam" else "p"
        files[f"sys/class/sound/card{number}/id"] = name + "\n"
        files[f"sys/class/sound/pcmC{number}D0{direction}/dev"] = f"116:{number + 2}\n"
    for port, edid in enumerate((first, second)[: 1 + ("vc4hdmi1" in cards)], 1):
        connector = f"sys/class/drm/card1-HDMI-A-{port}"
        files[f"{connector}/status"] = "disconnected\n" if edid is None else "connected\n"
        files[f"{connector}/edid"] = edid or b""
    files["sys/class/drm/card1-Writeback-1/status"] = "unknown\n"
    return write(root, files)
