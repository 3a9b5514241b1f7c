"""Slices that keep batched work within a bounded amount of memory."""

from collections.abc import Iterator

# Complex entries in the largest array of one chunk (8 MB). A few such arrays are alive at a time.
_CHUNK_ENTRIES = 2**19


def chunks(count: int, entries_each: int) -> Iterator[slice]:
    """Slices that cover `count` items, each of which needs `entries_each` complex numbers."""
    step = max(1, _CHUNK_ENTRIES // entries_each)
    return (slice(start, start + step) for start in range(0, count, step))
