"""Single-precision FFTs between fixed arrays: by FFTW with the extra `fast`, or else by scipy.

They serve where the compiled kernel does not. This is all that the extra changes.
"""

import functools
import importlib.machinery
import importlib.util
import math
import sys
import threading
from typing import Any, Literal

import numpy as np
import scipy.fft

from usrp_isac.support.arrays import CACHE_LINE, ComplexArray, aligned

# FFTW lets only one thread at a time make or destroy a plan.
_PLANNER = threading.RLock()
_this_thread = threading.local()


class Fft:
    """The unscaled DFT of `source` along an axis, which each call writes to `target`.

    A call may spoil `source`, and lets other threads run. Make both arrays with `buffer`.
    """

    def __init__(
        self, source: ComplexArray, target: ComplexArray, *, axis: int, inverse: bool
    ) -> None:
        self._source, self._target, self._axis, self._inverse = source, target, axis, inverse
        self._plan = None
        with _PLANNER:
            if library := fftw():
                # A measured plan takes longer than a short job, and rounds differently each time.
                self._plan = library.FFTW(
                    source,
                    target,
                    axes=(axis,),
                    direction="FFTW_BACKWARD" if inverse else "FFTW_FORWARD",
                    flags=("FFTW_ESTIMATE", "FFTW_DESTROY_INPUT"),
                )

    def __call__(self) -> None:
        """Transform what `source` now holds."""
        if self._plan is not None:
            self._plan.execute()
        else:
            run, norm = (scipy.fft.ifft, "forward") if self._inverse else (scipy.fft.fft, None)
            self._target[...] = run(self._source, axis=self._axis, norm=norm, overwrite_x=True)

    def __del__(self, planner: threading.RLock = _PLANNER) -> None:
        with planner:
            self._plan = None


def buffer(rows: int, columns: int, *, axis: int = 1, scratch: int | None = None) -> ComplexArray:
    """Return an unfilled array, laid out to receive a transform along `axis`.

    It begins on a cache line, since FFTW picks its algorithm, and so its rounding, by alignment.
    A thread's arrays of one `scratch` number may share their memory. Steps that take turns then
    stay in the cache, which saves a quarter of a frame's time.
    """
    size, blocks = rows * columns, vars(_this_thread)
    block = blocks.get(f"scratch {scratch}")
    if block is None or len(block) < size:
        # With room for a padded array of the same shape.
        block = aligned((size + size // 4,), np.complex64)
        if scratch is not None:
            blocks[f"scratch {scratch}"] = block
    order: Literal["C", "F"] = "F" if axis == 0 and fftw() else "C"
    return block[:size].reshape((rows, columns), order=order)


def padded(columns: int) -> int:
    """Return a row length of an odd number of cache lines, which keeps a column in the cache."""
    return (math.ceil(8 * columns / CACHE_LINE) | 1) * CACHE_LINE // 8


@functools.cache
def fftw() -> Any:
    """Return pyFFTW's compiled module, or None if it is not installed.

    It is loaded without its package, which imports Dask's arrays wherever it finds them: that
    takes longer than FFTW saves in hundreds of frames.
    """
    name = "pyfftw.pyfftw"
    with _PLANNER:
        package = importlib.util.find_spec("pyfftw")
        if package is None or name in sys.modules:
            return sys.modules.get(name)
        spec = importlib.machinery.PathFinder.find_spec(name, package.submodule_search_locations)
        if spec is None or spec.loader is None:
            return importlib.import_module("pyfftw")
        module = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
        return module
