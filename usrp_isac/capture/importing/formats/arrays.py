"""Vectors saved by numpy or MATLAB."""

import json
import subprocess
import sys
import tokenize
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

from usrp_isac.capture.importing.formats import archive
from usrp_isac.capture.importing.formats.recording import Chunk, Recording, Span
from usrp_isac.capture.importing.formats.request import Request
from usrp_isac.errors import CaptureError
from usrp_isac.support.files import name_key

# Settings saved beside the samples are shorter than this.
_FEWEST_VALUES = 8
_RATE_NAMES = ("fs", "samplerate", "sampleratehz", "samprate", "samplingrate")


class _PickledError(CaptureError):
    """An array holds Python objects."""


def open_npy(request: Request, path: Path) -> Recording:
    """Open a complex vector, or real I and Q as two rows or columns."""
    name = request.path
    array = _map(path, name)
    shape = [length for length in array.shape if length != 1]
    is_complex, planar = array.dtype.kind == "c", False
    if array.dtype.kind not in "iufc" or array.real.itemsize > 8:
        raise CaptureError(f"{name}: holds {array.dtype!s:.60}, not samples; save a complex vector")
    if is_complex and len(shape) <= 1:
        count = array.size
    elif not is_complex and len(shape) == 2 and 2 in shape:
        count, planar = array.size // 2, (shape[1] == 2) != array.flags.c_contiguous
    elif len(shape) <= 1:
        raise CaptureError(f"{name}: holds real-only samples; save complex ones, with I and Q")
    else:
        raise CaptureError(
            f"{name}: holds an array of shape {array.shape}, whose order in time is ambiguous; "
            "save one complex vector"
        )
    spans, chunks = (Span(range(count)),), (Chunk(0, array.offset),)
    return Recording(name, path, array.real.dtype, spans, chunks, planar=planar)


def open_variable(request: Request) -> Recording:
    """Open one of the arrays in a `.npz` or `.mat` file."""
    path = request.path
    if path.suffix.lower() == ".mat":
        unpacked = _unpack_mat(request)
    else:
        with archive.members(path) as members:
            unpacked = {
                name.removesuffix(".npy"): member.unpack(request.scratch / f"{number}.npy", path)
                for number, (name, member) in enumerate(members.items())
            }
    arrays = {}
    for name, file in unpacked.items():
        try:
            arrays[name] = _map(file, path)
        except _PickledError:
            # Settings are often saved as a dictionary beside the samples.
            if len(unpacked) == 1 or name == request.variable:
                raise
    names = [name for name, array in arrays.items() if array.size >= _FEWEST_VALUES]
    if request.variable is None:
        names = [name for name in names if arrays[name].dtype.kind == "c"] or names
    chosen = request.choose(names, "vector of samples")
    rates = [
        float(array.item())
        for name, array in arrays.items()
        if name_key(name) in _RATE_NAMES and array.size == 1 and array.dtype.kind in "iuf"
    ]
    # A smaller number is in megahertz, or normalised.
    rate_hz = rates[0] if len(rates) == 1 and rates[0] >= 1e4 else None
    return replace(open_npy(request, unpacked[chosen]), sample_rate_hz=rate_hz)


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


def _unpack_mat(request: Request) -> dict[str, Path]:
    path = request.path
    with path.open("rb") as file:
        if file.read(16).startswith((b"MATLAB 7.3", b"\x89HDF", b"# Created by Oct")):
            raise CaptureError(
                f"{path}: is in MATLAB's v7.3 format or one of Octave's own, which are not read; "
                "save it with save(file, '-v7'), or write raw samples with fwrite"
            )
    # scipy's reader can crash the interpreter on a damaged file, so it gets one of its own.
    script = Path(__file__).with_name("unpack_mat.py")
    outcome = subprocess.run(
        [sys.executable, script, path.absolute(), request.scratch], capture_output=True, check=False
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
