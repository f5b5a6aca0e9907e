"""How kernels are compiled: on first use, and cached on disk by numba."""

from collections.abc import Callable
from typing import TypeVar

import numba

F = TypeVar("F", bound=Callable)


def kernel(function: F) -> F:
    """Compile for speed: sums may be reordered, so that loops over scenarios use SIMD."""
    return numba.njit(function, cache=True, error_model="numpy", fastmath={"reassoc", "contract"})


def exact_kernel(function: F) -> F:
    """Compile with IEEE arithmetic in the order written, so that results repeat to the bit."""
    return numba.njit(function, cache=True, error_model="numpy")


def helper(function: F) -> F:
    """Part of an `exact_kernel`. It may not allocate, which spares it all reference counting."""
    return numba.njit(
        function, error_model="numpy", _nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True
    )
