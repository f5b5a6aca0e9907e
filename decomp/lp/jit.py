"""How kernels are compiled: by numba, on first use, into a cache on disk.

Kernels are given all their arrays and allocate none. That spares them reference counting, and
takes a quarter off the time to compile them.
"""

import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, partial
from typing import Any, Generic, ParamSpec, TypeVar

import numpy as np

P = ParamSpec("P")
R = TypeVar("R")

_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_unregistered: list[Callable] = []
before_compiling: list[Callable[[], None]] = []  # each is called once, at the first cache miss


class Kernel(Generic[P, R]):
    def __init__(self, function: Callable[P, R], **options: Any) -> None:
        self._function, self._options = function, _OPTIONS | options

    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> R:
        return self._compiled(*args, **kwargs)

    def briefly(self, *args: P.args, **kwargs: P.kwargs) -> R:
        """For very little work, which Python does in less time than numba takes to load."""
        if "numba" in sys.modules:
            return self(*args, **kwargs)
        with np.errstate(all="ignore"):
            return self._function(*args, **kwargs)

    @cached_property
    def _compiled(self) -> Callable[P, R]:
        from numba import extending, njit

        while _unregistered:
            extending.register_jitable(**_OPTIONS)(_unregistered.pop())
        try:
            compiled = njit(self._function, cache=True, **self._options)
        except RuntimeError:  # no folder to cache in can be written to
            return njit(self._function, **self._options)
        # numba registers its whole library before it reads its cache, which takes a third as long
        # as a fit. A kernel that allocates nothing links to none of that.
        with suppress(AttributeError):
            compiled._cache.load_overload = partial(_load, compiled._cache._load_overload)
        return compiled


def _load(read_cache: Callable[..., Any], *key: Any) -> Any:
    found = read_cache(*key)
    while found is None and before_compiling:
        before_compiling.pop()()
    return found


def kernel(function: Callable[P, R]) -> Kernel[P, R]:
    """Compile for speed: sums may be reordered, so that loops over scenarios use SIMD."""
    return Kernel(function, fastmath={"reassoc", "contract", "nsz"})


def exact_kernel(function: Callable[P, R]) -> Kernel[P, R]:
    """Compile with IEEE arithmetic in the order written, so that results repeat to the bit."""
    return Kernel(function)


def helper(function: Callable[P, R]) -> Callable[P, R]:
    """Part of a kernel, whose arithmetic it inherits."""
    _unregistered.append(function)
    return function
