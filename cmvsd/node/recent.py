"""A table that peers can grow, and that therefore forgets."""

from collections.abc import Callable
from typing import TypeVar

_T = TypeVar("_T")

MAX_REMEMBERED = 256  # devices, connected or not


def entry(table: dict[str, _T], peer: str, blank: Callable[[], _T]) -> _T:
    """A peer's entry, made if need be. The one that has gone unused for longest makes room."""
    found = table[peer] = table.pop(peer, None) or blank()
    if len(table) > MAX_REMEMBERED:
        del table[next(iter(table))]
    return found
