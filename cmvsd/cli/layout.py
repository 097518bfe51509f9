"""Plain text for a terminal. Whatever passes through here cannot steer one."""

import shutil
import sys
import textwrap
from collections.abc import Iterable, Sequence

from rich.cells import cell_len

from cmvsd.text import printable


def table(rows: Iterable[Sequence[str]], align: str) -> list[str]:
    """Lines of columns. `align` has a `<` or a `>` for each column."""
    cells = [[printable(cell, 80) for cell in row] for row in rows]
    widths = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]

    def pad(cell: str, width: int, side: str) -> str:
        gap = " " * (width - cell_len(cell))
        return cell + gap if side == "<" else gap + cell

    return ["  ".join(map(pad, row, widths, align)).rstrip() for row in cells]


def paragraph(label: str, text: str) -> list[str]:
    """`text` after `label`, wrapped on a terminal, and on one line for a script."""
    text = printable(text, 2000)
    if not sys.stdout.isatty():
        return [label + text]
    return textwrap.wrap(
        text,
        max(40, min(shutil.get_terminal_size().columns - 1, 110)),
        initial_indent=label,
        subsequent_indent=" " * len(label),
        break_on_hyphens=False,
    )


def size(size_bytes: float) -> str:
    """In decimal units, as carriers count."""
    return f"{size_bytes / 1e9:.2f} GB" if size_bytes >= 1e9 else f"{size_bytes / 1e6:.1f} MB"


def clock(time_s: float) -> str:
    minutes, seconds = divmod(int(time_s), 60)
    hours, minutes = divmod(minutes, 60)
    return f"{hours}:{minutes:02}:{seconds:02}" if hours else f"{minutes}:{seconds:02}"


def share(used_bytes: float, limit_mb: float | None, limit_name: str) -> str:
    if limit_mb is None:
        return f"{size(used_bytes)}, with no {limit_name} set"
    return f"{size(used_bytes)}, of a {limit_name} of {size(limit_mb * 1e6)}"


def debt(balance: float, balance_gb: float | None) -> str:
    """A peer's balance, in credits and as data, in words that leave no doubt about its sign."""
    if balance == 0:
        return "even"
    amount = f"{abs(balance):.2f}" if abs(balance) >= 0.005 else "under 0.01"
    if balance_gb is not None:
        amount += f" ({gigabytes(abs(balance_gb))})"
    return f"owes {amount}" if balance > 0 else f"is owed {amount}"


def gigabytes(size_gb: float) -> str:
    if size_gb < 0.0005:
        return "under 0.001 GB"
    return f"{size_gb:.3f} GB" if size_gb < 1 else f"{size_gb:.2f} GB"
