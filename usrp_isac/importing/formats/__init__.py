"""Opening the files in which other tools keep samples."""

from pathlib import Path
from typing import NamedTuple

from usrp_isac.capture.samples import file_size
from usrp_isac.errors import CaptureError
from usrp_isac.importing.formats import (
    archive,
    arrays,
    gnuradio_meta,
    raw,
    sigmf_recording,
    wav,
)
from usrp_isac.importing.formats.recording import Recording
from usrp_isac.importing.formats.request import Request

__all__ = ["Request", "open_recording"]

# Enough of a file's beginning to tell every format by.
_HEAD_BYTES = 256


class _Unsupported(NamedTuple):
    """A container that is not read, known by its suffix or by its first bytes."""

    kind: str
    suffixes: tuple[str, ...]
    signatures: tuple[bytes, ...] = ()
    remedy: str = "export its samples as SigMF, .mat or raw I and Q"


# These are refused by name. Taken for raw samples, their headers would shift every range.
_UNSUPPORTED = [
    _Unsupported(
        "a MATLAB baseband file",
        (".bb",),
        remedy="read it with comm.BasebandFileReader, and save a .mat",
    ),
    _Unsupported(
        "a SigMF collection",
        (".sigmf-collection",),
        remedy="give the .sigmf-meta of one recording in it",
    ),
    _Unsupported("an HDF5 file", (".h5", ".hdf5"), (b"\x89HDF\r\n",)),
    _Unsupported("a LabVIEW TDMS file", (".tdms",), (b"TDSm",)),
    _Unsupported("an X-Midas BLUE file", (".blue",), (b"BLUEEEEI", b"BLUEIEEE")),
    _Unsupported("a Rohde & Schwarz waveform", (".wv", ".iq.tar"), (b"{TYPE:",)),
    _Unsupported("an SDRangel recording", (".sdriq",), remedy="record as SigMF or WAV"),
    _Unsupported("a file of packets", (".pcap", ".pcapng", ".vrt")),
    _Unsupported(
        "an audio file of another kind", (".flac", ".w64"), (b"fLaC", b"RIFX"), "convert it to WAV"
    ),
    _Unsupported(
        "an archive", (".zst", ".7z", ".rar"), (b"\x28\xb5\x2f\xfd", b"7z\xbc\xaf"), "unpack it"
    ),
    _Unsupported("text", (".csv", ".txt")),
]


def open_recording(request: Request) -> Recording:
    """Open a file of samples, in the format that its first bytes or its name tell."""
    path = request.path
    if path.is_dir():
        raise CaptureError(f"{path}: is a folder; give the file of samples in it")
    if not path.exists() and (meta := Path(f"{path}{sigmf_recording.META}")).is_file():
        path = meta
    data = archive.decompress(path, request.scratch) if file_size(path) else path
    if file_size(data) == 0:
        raise CaptureError(f"{path}: is empty; check how it was recorded or copied")

    name = data.name.lower()
    head = _head(data)
    for kind, suffixes, signatures, remedy in _UNSUPPORTED:
        # Octave's HDF5 under the name .mat gets better advice from the reader of .mat files.
        if name.endswith(suffixes) or (head.startswith(signatures) and not name.endswith(".mat")):
            raise CaptureError(f"{path}: is {kind}, which is not read; {remedy}")
    if name.endswith(archive.SUFFIXES):
        return sigmf_recording.open_archived(request)
    if name.endswith((".npz", ".mat")) or head.startswith(b"MATLAB "):
        return arrays.open_variable(request, data)
    if request.variable is not None:
        raise CaptureError(f"{path}: holds no variables; leave out {request.flag('variable')}")
    if name.endswith(".npy") or head.startswith(b"\x93NUMPY"):
        return arrays.open_npy(request, data)
    if name.endswith((sigmf_recording.META, sigmf_recording.DATA)):
        return sigmf_recording.open_pair(request, path, data)
    if wav.is_wav(head):
        return wav.open_wav(request, data)
    if gnuradio_meta.is_header(head):
        samples = path.with_suffix("") if name.endswith(".hdr") else data
        return gnuradio_meta.open_meta(request, samples, data)
    headers = path.with_name(f"{data.name}.hdr")
    if headers.is_file() and gnuradio_meta.is_header(_head(headers)):
        return gnuradio_meta.open_meta(request, data, headers)
    return raw.open_raw(request, data)


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(_HEAD_BYTES)
