"""Prepare glibc's heap for many arrays of a few megabytes. It does no harm elsewhere."""

from contextlib import suppress

import numpy as np

BLOCK = 30 << 20  # bytes; just under the most that glibc will take from its heap


def reserve(size: int) -> object:
    """Put about `size` bytes of huge pages in the heap, for as long as the result is kept.

    They take no memory until they are used, and take about a quarter off a Newton step.
    """
    with suppress(MemoryError):
        # Once one block has been freed, smaller ones come from the heap and not from the system.
        np.empty(BLOCK, np.uint8)
        if size < 2 * BLOCK:  # clearing the pages would cost a small job more than they save
            return None
        # NumPy asks for huge pages for large arrays only, but the pages outlive the array. The
        # last block keeps the others' room from going back to the system.
        return [np.empty(BLOCK - 4096, np.uint8) for _ in range(size // BLOCK + 2)][-1]
    return None
