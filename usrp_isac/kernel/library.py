"""Loading the compiled kernel. ctypes lets other threads run during each call."""

import ctypes
import functools
from typing import Any

import numpy as np

from usrp_isac.kernel import build


def open_library() -> ctypes.CDLL | None:
    """Return the kernel, or None if it was not built from these sources or cannot run here."""
    try:
        library = ctypes.CDLL(str(build.FOLDER / build.library_name()))
    except OSError:
        return None
    return library if library.runs_here() else None


load = functools.cache(open_library)


def address(value: Any) -> int:
    """Return where an array or a structure lies; a whole number stands for itself."""
    if isinstance(value, np.ndarray):
        return int(value.ctypes.data)
    return ctypes.addressof(value) if isinstance(value, ctypes.Structure) else int(value)


def call(name: str, *arguments: object) -> None:
    """Call a function of the kernel, all of whose parameters are pointers or longs."""
    getattr(load(), name)(*(ctypes.c_long(address(each)) for each in arguments))
