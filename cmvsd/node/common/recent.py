"""A table that others can grow, and that therefore forgets."""

from typing import TypeVar

_K = TypeVar("_K")
_V = TypeVar("_V")


class Recent(dict[_K, _V]):
    """The entry that was set longest ago makes room."""

    def __init__(self, most: int) -> None:
        self._most = most

    def __setitem__(self, key: _K, value: _V) -> None:
        self.pop(key, None)
        super().__setitem__(key, value)
        if len(self) > self._most:
            del self[next(iter(self))]
