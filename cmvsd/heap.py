"""Keeps glibc from holding on to memory that has been freed. Other C libraries need no help."""

import ctypes
import gc

_libc = ctypes.CDLL(None)
_is_glibc = hasattr(_libc, "malloc_trim")
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8
_LARGE_BYTES = 384 * 1024  # more than asyncio takes for each read


def keep_heap_small() -> None:
    """Call it before any thread starts.

    By default each thread gets a heap, and a large block gets a mapping of its own only until
    one has been freed. Segments and pictures then leave gaps in every heap.
    """
    if _is_glibc:
        _libc.mallopt(_M_ARENA_MAX, 1)
        _libc.mallopt(_M_MMAP_THRESHOLD, _LARGE_BYTES)
        _libc.mallopt(_M_TRIM_THRESHOLD, 4 * _LARGE_BYTES)


def release_free_memory() -> None:
    """Python empties its free lists only in a full collection, which a steady daemon never has.

    And by itself glibc gives back only the heap's top, so the gaps left by segments would stay.
    """
    gc.collect()
    if _is_glibc:
        _libc.malloc_trim(ctypes.c_size_t(0))
