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
# A datatype is judged by so many short probes, spread evenly over the file.
_PROBES = 16
_PROBE_SAMPLES = 1024
# Probes begin at multiples of this, so that even 8-bit samples stay aligned with 64-bit floats.
_PROBE_ALIGNMENT = 4
# No signal has nonzero values this small, but random bytes read as floats often do.
_SMALLEST_VALUE = 1e-24
# Floats are refused from this share of implausible values on, since a few may be damage. Other
# data are taken for floats only under the stricter share, and given enough nonzero bytes.
_NOT_FLOATS_SHARE = 0.05
_SURELY_FLOATS_SHARE = 0.01
_LEAST_NONZERO_BYTES = 256


def parse_datatype(name: str, request: Request) -> np.dtype[Any]:
    """Return the type of I and of Q; without a byte order, a name means little-endian."""
    plain = name.strip().lower()
    match = _SIGMF_NAME.fullmatch(_ALIASES.get(plain, plain))
    if match is None:
        raise CaptureError(
            f"{request.path}: the datatype {name:.40} is not known; give "
            f"{request.flag('datatype')} as a SigMF name such as cf32_le, ci16_le or cu8"
        )
    domain, number, byte_order = match.groups()
    if domain == "r":
        raise CaptureError(
            f"{request.path}: holds real-only samples ({name}); give complex ones, with I and Q"
        )
    order = ">" if byte_order == "_be" else "<"
    kind = number[0]
    bits = int(number[1:])
    return np.dtype(f"{order}{kind}{bits // 8}")


def open_raw(request: Request, data: Path) -> Recording:
    """Open a raw file of the given datatype, or of the one that its name tells."""
    path = request.path
    suffix = data.suffix.lower().lstrip(".")
    if not (request.datatype or suffix in _ALIASES or _SIGMF_NAME.fullmatch(suffix)):
        raise DatatypeError(
            f"{path}: its name does not tell how its samples are stored",
            request.flag("datatype"),
            Recording(path, data, np.dtype("u1"), (Span(range(file_size(data) // 2)),)),
        )
    dtype = parse_datatype(request.datatype or suffix, request)
    channels = request.channels or request.antennas
    count, spare_bytes = divmod(file_size(data), 2 * channels * dtype.itemsize)
    recording = Recording(
        path,
        data,
        dtype,
        spans=(Span(range(count)),),
        warnings=(notices.importing.partial_sample(file=path.name),) if spare_bytes else (),
        channels=channels,
        channel=request.channel_of(channels),
    )
    return check_datatype(recording, request)


def check_datatype(recording: Recording, request: Request) -> Recording:
    """Return the recording, unless its bytes show that they are of another type."""
    if len(recording) == 0:
        raise CaptureError(f"{recording.path}: holds no sample; check how it was recorded")
    if found := apparent_type(recording):
        raise DatatypeError(
            f"{recording.path}: read as {datatype_name(recording.dtype)} its values make no sense, "
            f"and they look like {found}",
            request.flag("datatype"),
            recording,
        )
    return recording


def apparent_type(recording: Recording) -> str | None:
    """Return in words what a file's bytes look like, or None if they fit its datatype."""
    count = min(len(recording), _PROBE_SAMPLES)
    starts = np.linspace(0, len(recording) - count, _PROBES).astype(int)
    starts -= starts % _PROBE_ALIGNMENT
    data = b"".join(
        recording.raw(start, count).astype(recording.dtype).tobytes() for start in set(starts)
    )
    if recording.dtype.kind != "f":
        return "floats" if _are_floats(data) else None
    if _implausible_share(data, recording.dtype) < _NOT_FLOATS_SHARE:
        return None
    return "floats of another kind" if _are_floats(data) else "integers"


def datatype_name(dtype: np.dtype[Any]) -> str:
    """Return SigMF's name for I and Q of a type."""
    order = {"<": "_le", ">": "_be", "|": ""}[dtype.str[0]]
    return f"c{dtype.kind}{8 * dtype.itemsize}{order}"


def _are_floats(data: bytes) -> bool:
    """Return whether bytes look like a signal in some floating-point type."""
    if len(data) - data.count(0) < _LEAST_NONZERO_BYTES:
        return False
    return any(
        _implausible_share(data, np.dtype(name), count_nan=True) < _SURELY_FLOATS_SHARE
        for name in ("<f4", "<f8", ">f4", ">f8")
    )


def _implausible_share(data: bytes, dtype: np.dtype[Any], *, count_nan: bool = False) -> float:
    """Read bytes as floats, and return the share of nonzero ones too large or small for a signal.

    In data of another type the exponent's bits change at random, so many values are. NaN and
    infinity count only on request, since a true file of floats gets its own error for them.
    """
    with np.errstate(invalid="ignore"):
        values = np.abs(np.frombuffer(data, dtype, len(data) // dtype.itemsize).astype(float))
        values = values[values != 0]
        implausible = (values < _SMALLEST_VALUE) | ((values > LARGEST_VALUE) & (values < np.inf))
        if count_nan:
            implausible |= ~np.isfinite(values)
    return float(implausible.mean()) if len(values) else 0.0
