"""Loading the compiled kernel. ctypes lets other threads run during each call."""

import ctypes
import functools

from usrp_isac.kernel import build


def open_library() -> ctypes.CDLL | None:
    """Return the kernel, or None if it was not built from these sources or cannot run here."""
    try:
        library = ctypes.CDLL(str(build.FOLDER / build.library_name()))
    except OSError:
        return None
    pointer, count = ctypes.c_void_p, ctypes.c_long
    library.add_frames.argtypes = pointer, pointer, count, pointer, pointer
    library.add_frames.restype = count
    library.demodulate.argtypes = *[pointer] * 2, *[count] * 3, ctypes.c_float, *[pointer] * 2
    library.demodulate.restype = None
    return library if library.runs_here() else None


load = functools.cache(open_library)
