"""SQLite checks its structure, but would not notice a bit that flipped in a balance."""

import zlib
from collections.abc import Iterable


def checksum(rows: Iterable[Iterable[object]]) -> int:
    return zlib.crc32("\n".join("\t".join(map(str, row)) for row in rows).encode())
