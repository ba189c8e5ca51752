"""Loading UHD's Python bindings safely, and translating their errors."""

import ctypes
import importlib.util
import os
import sys
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from usrp_isac.errors import RadioError

_INSTALL = "run scripts/install-uhd, and use the environment that it makes"
# Bindings that were built for numpy 2 import its core by this name.
_NUMPY_2_CORE = b"numpy._core._multiarray_umath"


def load_uhd() -> Any:
    """Return the `uhd` module, unless it is missing or would crash with this numpy."""
    # The check reads the whole library, and cannot save a process that has loaded it.
    if sys.modules.get("uhd") and "uhd.libpyuhd" in sys.modules:
        return sys.modules["uhd"]
    os.environ.setdefault("UHD_LOG_CONSOLE_LEVEL", "warning")
    _require_safe_with_numpy()
    try:
        uhd = importlib.import_module("uhd")
        # From 4.9 on, the package imports even if its library cannot be loaded.
        importlib.import_module("uhd.libpyuhd")
    except ImportError as error:
        raise RadioError(
            f"UHD's Python bindings cannot be imported ({error}); install them "
            f"(sudo apt install python3-uhd), {_INSTALL}"
        ) from None
    return uhd


def uhd_version() -> str:
    """Return the version of the UHD library in use, such as `4.3.0.0+ds1-5`."""
    uhd = load_uhd()
    if hasattr(uhd, "get_version_string"):
        return str(uhd.get_version_string())
    # UHD 4.3 tells it only in its C API.
    text = ctypes.create_string_buffer(128)
    with suppress(OSError, AttributeError):
        ctypes.CDLL(uhd.libpyuhd.__file__).uhd_get_version_string(text, ctypes.c_size_t(127))
    return text.value.decode() or "of an unknown version"


def stream_args(channels: Sequence[int], options: str = "") -> Any:
    """Return UHD's arguments for a stream of 16-bit I and Q, unconverted."""
    args = load_uhd().usrp.StreamArgs("sc16", "sc16")
    args.channels, args.args = list(channels), options
    return args


def _require_safe_with_numpy() -> None:
    """Refuse bindings for numpy 1 under numpy 2: they open and tune, and crash once they stream."""
    spec = importlib.util.find_spec("uhd")
    if spec is None or int(np.__version__.partition(".")[0]) < 2:
        return
    for folder in spec.submodule_search_locations or ():
        for library in Path(folder).glob("libpyuhd*"):
            if library.suffix in (".so", ".pyd") and _NUMPY_2_CORE not in library.read_bytes():
                raise RadioError(
                    f"{library}: was built for numpy 1, and would crash with this numpy "
                    f"{np.__version__}; install 'numpy<2', or {_INSTALL}"
                )


@contextmanager
def explained(problem: str, remedy: str) -> Iterator[None]:
    """Turn UHD's errors, which are all `RuntimeError`, into ones that give a remedy."""
    try:
        yield
    except RuntimeError as error:
        raise RadioError(f"{problem} ({one_line(error)}); {remedy}") from None


def one_line(error: Exception) -> str:
    """Return an error's message without UHD's line breaks."""
    return " ".join(str(error).split())


def release(error: BaseException | None) -> None:
    """Drop the local variables that an error holds, which would keep the device claimed."""
    while error is not None:
        traceback.clear_frames(error.__traceback__)
        error = error.__context__
