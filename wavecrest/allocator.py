"""How the C library's allocator is set in the command's own processes."""

import ctypes
import sys

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # glibc's numbers for them
# Freed bytes that are kept for the next group. More saves page faults, and may raise the peak by as much.
_KEPT = 128 * 2**20
_LARGEST_KEPT = 32 * 2**20  # of one allocation. glibc allows no more


def keep_freed_memory() -> None:
    """Each group needs about the memory that the last one freed, which glibc would have given back."""
    if sys.platform == "linux" and (set_option := getattr(ctypes.CDLL(None), "mallopt", None)):
        set_option(_MMAP_THRESHOLD, _LARGEST_KEPT)
        set_option(_TRIM_THRESHOLD, _KEPT)
