"""Files of bare I and Q, and the names of their datatypes."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from usrp_isac import notices
from usrp_isac.capture.samples import LARGEST_VALUE, file_size
from usrp_isac.errors import CaptureError
from usrp_isac.importing.formats.recording import DatatypeError, Recording, Span
from usrp_isac.importing.formats.request import Request

_SIGMF_NAME = re.compile(r"([cr])(f32|f64|[iu](?:8|16|32))(_le|_be)?")
# What UHD, GNU Radio and SoapySDR call them.
_ALIASES = {
    **dict.fromkeys(["fc32", "cfile", "float", "complex64"], "cf32"),
    **dict.fromkeys(["fc64", "double", "complex128"], "cf64"),
    **dict.fromkeys(["sc16", "cs16", "short", "int16"], "ci16"),
    **dict.fromkeys(["sc8", "cs8", "int8"], "ci8"),
}
_PROBES, _PROBE_SAMPLES = 16, 1024


def parse_datatype(name: str, request: Request) -> np.dtype[Any]:
    """Return the type of I and of Q; without a byte order, a name means little-endian."""
    plain = name.strip().lower()
    match = _SIGMF_NAME.fullmatch(_ALIASES.get(plain, plain))
    if match is None:
        raise CaptureError(
            f"{request.path}: the datatype {name:.40} is not known; give "
            f"{request.flag('datatype')} as a SigMF name such as cf32_le, ci16_le or cu8"
        )
    if match[1] == "r":
        raise CaptureError(
            f"{request.path}: holds real-only samples ({name}); give complex ones, with I and Q"
        )
    return np.dtype(f"{'>' if match[3] == '_be' else '<'}{match[2][0]}{int(match[2][1:]) // 8}")


def open_raw(request: Request, data: Path) -> Recording:
    """Open a raw file of the given datatype, or of the one that its name tells."""
    path, suffix = request.path, data.suffix.lower().lstrip(".")
    if not (request.datatype or suffix in _ALIASES or _SIGMF_NAME.fullmatch(suffix)):
        raise DatatypeError(
            f"{path}: its name does not tell how its samples are stored",
            request.flag("datatype"),
            Recording(path, data, np.dtype("u1"), (Span(range(file_size(data) // 2)),)),
        )
    dtype = parse_datatype(request.datatype or suffix, request)
    channels = request.channels or request.antennas
    count, spare = divmod(file_size(data), 2 * channels * dtype.itemsize)
    recording = Recording(
        *(path, data, dtype, (Span(range(count)),)),
        warnings=(notices.importing.partial_sample(file=path.name),) if spare else (),
        channels=channels,
        channel=request.channel_of(channels),
    )
    return check_datatype(recording, request)


def check_datatype(recording: Recording, request: Request) -> Recording:
    """Return the recording, unless its bytes show that they are of another type."""
    if len(recording) == 0:
        raise CaptureError(f"{recording.path}: holds no sample; check how it was recorded")
    if found := looks_like(recording):
        raise DatatypeError(
            f"{recording.path}: read as {datatype_name(recording.dtype)} its values make no sense, "
            f"and they look like {found}",
            request.flag("datatype"),
            recording,
        )
    return recording


def looks_like(recording: Recording) -> str | None:
    """Return what a recording's bytes look like, if not like values of its datatype."""
    count = min(len(recording), _PROBE_SAMPLES)
    starts = np.linspace(0, len(recording) - count, _PROBES).astype(int) // 4 * 4
    data = b"".join(
        recording.raw(start, count).astype(recording.dtype).tobytes() for start in set(starts)
    )
    if recording.dtype.kind != "f":
        return "floats" if _are_floats(data) else None
    if _strays(data, recording.dtype) < 0.05:
        return None
    return "floats of another kind" if _are_floats(data) else "integers"


def datatype_name(dtype: np.dtype[Any]) -> str:
    """Return SigMF's name for I and Q of a type."""
    order = {"<": "_le", ">": "_be", "|": ""}[dtype.str[0]]
    return f"c{dtype.kind}{8 * dtype.itemsize}{order}"


def _are_floats(data: bytes) -> bool:
    """Return whether bytes look like a signal in some floating-point type."""
    return len(data) - data.count(0) >= 256 and any(
        _strays(data, np.dtype(name), nan=True) < 0.01 for name in ("<f4", "<f8", ">f4", ">f8")
    )


def _strays(data: bytes, dtype: np.dtype[Any], *, nan: bool = False) -> float:
    """Return the share of nonzero floats that are absurdly large or small, or on request NaN.

    In other data the bits of the exponent change at random, so most values are.
    """
    with np.errstate(invalid="ignore"):
        values = np.abs(np.frombuffer(data, dtype, len(data) // dtype.itemsize).astype(float))
        values = values[values != 0]
        strays = (values < 1e-24) | ((values > LARGEST_VALUE) & (values < np.inf))
        strays |= nan & ~np.isfinite(values)
    return float(strays.mean()) if len(values) else 0.0
