"""Loading UHD's Python bindings safely, and translating their errors."""

import importlib.util
import os
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from usrp_isac.errors import RadioError

_INSTALL = "run scripts/install-uhd, and use the environment that it makes"
# Bindings that were built for numpy 2 import its core by this name.
_NUMPY_2_CORE = b"numpy._core._multiarray_umath"


def load_uhd() -> Any:
    """Return the `uhd` module, unless it is missing or would crash with this numpy."""
    os.environ.setdefault("UHD_LOG_CONSOLE_LEVEL", "warning")
    _require_safe_with_numpy()
    try:
        return importlib.import_module("uhd")
    except ImportError as error:
        raise RadioError(
            f"UHD's Python bindings cannot be imported ({error}); install them "
            f"(sudo apt install python3-uhd), {_INSTALL}"
        ) from None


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
        raise RadioError(f"{problem} ({' '.join(str(error).split())}); {remedy}") from None


def release(error: BaseException | None) -> None:
    """Drop the local variables that an error holds, which would keep the device claimed."""
    while error is not None:
        traceback.clear_frames(error.__traceback__)
        error = error.__context__
