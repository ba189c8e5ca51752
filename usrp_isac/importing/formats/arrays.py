"""Vectors saved by numpy or MATLAB."""

import importlib.util
import json
import subprocess
import sys
import tokenize
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from usrp_isac.capture.samples import file_size
from usrp_isac.errors import CaptureError
from usrp_isac.importing.formats import archive
from usrp_isac.importing.formats.recording import Chunk, Recording, Span
from usrp_isac.importing.formats.request import Request
from usrp_isac.support.files import name_key

# Settings saved beside the samples are shorter than this.
_FEWEST_VALUES = 8
# A variable of one of these names states the sample rate. A small one is in MHz, or normalised.
_LOWEST_RATE_HZ = 1e4
_RATE_NAMES = ("fs", "samplerate", "sampleratehz", "samprate", "samplingrate")


class _PickledError(CaptureError):
    """An array holds Python objects."""


def open_npy(request: Request, path: Path) -> Recording:
    """Open a complex vector, one channel of a complex matrix, or I and Q as two rows or columns."""
    name = request.path
    array = _map(path, name)
    shape = [length for length in array.shape if length != 1]
    iq_dtype = _iq_dtype(array.dtype)
    is_complex = iq_dtype is not None
    dtype = array.dtype if iq_dtype is None else iq_dtype
    if dtype.kind not in "iuf" or dtype.itemsize > 8:
        raise CaptureError(f"{name}: holds {array.dtype!s:.60}, not samples; save a complex vector")

    def samples(count: int, offset: int = array.offset) -> Recording:
        spans = (Span(range(count)),)
        return Recording(name, path, dtype, spans, (Chunk(0, offset),), is_typed=True)

    names_channels = request.channel is not None or request.antennas > 1
    if is_complex and len(shape) <= 1:
        return replace(samples(array.size), channel=request.channel_of(1))
    if is_complex and len(shape) == 2 and min(shape) > 0 and names_channels:
        # Time runs along the longer axis.
        channels, count = sorted(shape)
        channel = request.channel_of(channels)
        channels_are_columns = shape[1] < shape[0]
        if channels_are_columns == array.flags.c_contiguous:
            return replace(samples(count), channels=channels, channel=channel)
        row_bytes = count * array.itemsize
        return replace(samples(count, array.offset + channel * row_bytes), row_bytes=row_bytes)
    if not is_complex and len(shape) == 2 and 2 in shape:
        iq_are_columns = shape[1] == 2
        planar = iq_are_columns != array.flags.c_contiguous
        return replace(samples(array.size // 2), planar=planar, channel=request.channel_of(1))
    if len(shape) <= 1:
        raise CaptureError(f"{name}: holds real-only samples; save complex ones, with I and Q")
    raise CaptureError(
        f"{name}: holds an array of shape {array.shape}, whose order in time is ambiguous; "
        f"save one complex vector, or choose a channel with {request.flag('channel')}"
    )


def open_variable(request: Request, path: Path) -> Recording:
    """Open one of the arrays in a `.npz` or `.mat` file."""
    file, rate_hz = _choose(request, path, "vector of samples")
    return replace(open_npy(request, file), sample_rate_hz=rate_hz)


def open_array(request: Request) -> NDArray[Any]:
    """Return, without reading it, the array in a `.npy`, `.npz` or `.mat` file."""
    file_size(request.path)  # This refuses a file that is missing.
    path = archive.decompress(request.path, request.scratch)
    if path.suffix.lower() not in (".npy", ".npz", ".mat"):
        raise CaptureError(
            f"{request.path}: does not tell its shape; save it as .npy, .npz or .mat"
        )
    file = path if path.suffix.lower() == ".npy" else _choose(request, path, "grid")[0]
    return _map(file, request.path)


def _iq_dtype(dtype: np.dtype[Any]) -> np.dtype[Any] | None:
    """Return the type of I and Q in a complex type or a record of two numbers; else None."""
    if dtype.kind == "c":
        return np.empty(0, dtype).real.dtype
    if len(dtype.names or ()) != 2 or dtype[0] != dtype[1]:
        return None
    has_no_padding = dtype.itemsize == 2 * dtype[0].itemsize
    return dtype[0] if has_no_padding else None


def _choose(request: Request, path: Path, kind: str) -> tuple[Path, float | None]:
    """Return one variable as a `.npy` file, and the sample rate if another states it."""
    if path.suffix.lower() != ".npz":
        unpacked = _unpack_mat(request, path)
    else:
        with archive.members(path) as members:
            unpacked = {
                name.removesuffix(".npy"): member.unpack(request.scratch / f"{number}.npy", path)
                for number, (name, member) in enumerate(members.items())
            }
    arrays = {}
    for name, file in unpacked.items():
        try:
            arrays[name] = _map(file, request.path)
        except _PickledError:
            # Settings are often saved as a dictionary beside the samples.
            if len(unpacked) == 1 or name == request.variable:
                raise
    names = [name for name, array in arrays.items() if array.size >= _FEWEST_VALUES]
    if request.variable is None:
        # Complex variables are the likelier to be samples.
        names = [name for name in names if _iq_dtype(arrays[name].dtype) is not None] or names
    chosen = request.choose(names, kind)
    rates = [
        float(array.item())
        for name, array in arrays.items()
        if name_key(name) in _RATE_NAMES and array.size == 1 and array.dtype.kind in "iuf"
    ]
    rate_hz = rates[0] if len(rates) == 1 and rates[0] >= _LOWEST_RATE_HZ else None
    return unpacked[chosen], rate_hz


def _map(path: Path, name: Path) -> "np.memmap[tuple[int, ...], np.dtype[np.generic]]":
    """Return the array without reading it; mapping never unpickles."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return np.lib.format.open_memmap(path, mode="r")
    except (
        ValueError,
        EOFError,
        OverflowError,
        TypeError,
        SyntaxError,
        tokenize.TokenError,
    ) as error:
        if "objects" in str(error):
            raise _PickledError(
                f"{name}: holds pickled objects, which are never loaded; save a complex vector"
            ) from None
        raise CaptureError(
            f"{name}: is not a whole numpy array ({error!s:.100}); save or copy it again"
        ) from None


def _unpack_mat(request: Request, data: Path) -> dict[str, Path]:
    """Save each numeric variable of a `.mat` file as a `.npy` file, and return those by name."""
    path = request.path
    with data.open("rb") as file:
        head = file.read(16)
    if head.startswith((b"\x89HDF", b"# Created by Oct")):
        raise CaptureError(
            f"{path}: is in one of Octave's own formats, which are not read; "
            "save it with save(file, '-v7'), or write raw samples with fwrite"
        )
    if head.startswith(b"MATLAB 7.3") and not importlib.util.find_spec("h5py"):
        raise CaptureError(
            f"{path}: is in MATLAB's v7.3 format, which needs h5py; "
            "run pip install '.[matlab]' in the checkout, or save it with save(file, '-v7')"
        )
    # scipy's reader can crash the interpreter on a damaged file, so it gets one of its own.
    script = Path(__file__).with_name("unpack_mat.py")
    outcome = subprocess.run(
        [sys.executable, script, data.absolute(), request.scratch], capture_output=True, check=False
    )
    if outcome.returncode:
        cause = outcome.stderr.decode(errors="replace").strip().rpartition("\n")[2] or "damaged"
        raise CaptureError(
            f"{path}: is not readable as a MATLAB file ({cause:.100}); save or copy it again"
        )
    names = json.loads(outcome.stdout)
    if not names:
        raise CaptureError(
            f"{path}: holds no numeric variable; save the samples by themselves, outside any "
            "struct or cell"
        )
    return {name: request.scratch / f"{number}.npy" for number, name in enumerate(names)}
