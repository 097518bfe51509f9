"""A phone's camera, pointed at a terminal."""

import zxingcpp
from rich.console import Console
from rich.terminal_theme import DEFAULT_TERMINAL_THEME, MONOKAI
from rich.text import Text

LIGHT, DARK = DEFAULT_TERMINAL_THEME, MONOKAI
_CELL_WIDTH, _MARGIN = 4, 8  # pixels; a cell is twice as high as it is wide


def scan(output, theme=DARK):
    """The text of the QR code in a command's output, or None. It does not read a negative."""
    console, backdrop = Console(), theme.background_color.green
    rows = []
    for line in Text.from_ansi(output).split():
        upper, lower = bytearray(), bytearray()
        for offset, character in enumerate(line.plain):
            style = line.get_style_at_offset(console, offset)
            ink = style.color.get_truecolor(theme) if style.color else theme.foreground_color
            paper = style.bgcolor.get_truecolor(theme).green if style.bgcolor else backdrop
            upper += bytes([ink.green if character in "\u2580\u2588" else paper]) * _CELL_WIDTH
            lower += bytes([ink.green if character in "\u2584\u2588" else paper]) * _CELL_WIDTH
        rows += [upper] * _CELL_WIDTH + [lower] * _CELL_WIDTH
    rows = [b""] * _MARGIN + rows + [b""] * _MARGIN
    width, blank = max(map(len, rows)) + 2 * _MARGIN, bytes([backdrop])
    pixels = b"".join((blank * _MARGIN + row).ljust(width, blank) for row in rows)
    picture = memoryview(pixels).cast("B", (len(rows), width))
    code = zxingcpp.read_barcode(picture, zxingcpp.BarcodeFormat.QRCode, try_invert=False)
    return code and code.text
