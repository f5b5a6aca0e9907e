"""Settings of the whole process, which a command may make but the library may not."""

import atexit
import gc
import importlib
import io
import os
import sys

UNUSED = ("f2py", "testing")  # parts of numpy


def prepare_process() -> None:
    # The work is split over ranks; threads under them only fight over small matrices.
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[name] = "1"
    # Collecting cycles among the libraries' objects would take a fifth of a short job.
    gc.set_threshold(500_000)
    atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def import_scipy_lightly() -> None:
    """scipy copies every name in numpy, which loads parts that nothing here uses. Hide those."""
    names = vars(importlib.import_module("numpy"))
    hidden = [name for name in UNUSED if name not in names]
    names.update(dict.fromkeys(hidden))
    try:
        importlib.import_module("scipy.sparse")
    finally:
        for name in hidden:
            if names[name] is None:
                del names[name]
