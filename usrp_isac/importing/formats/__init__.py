"""Opening the files in which other tools keep samples."""

from pathlib import Path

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

_EXPORT = "export its samples as SigMF, .mat or raw I and Q"
# Containers that are not read, by suffix or first bytes. Taken for raw samples, their headers
# would shift every range.
_FOREIGN: list[tuple[tuple[str, ...], tuple[bytes, ...], str, str]] = [
    (
        (".bb",),
        (),
        "a MATLAB baseband file",
        "read it with comm.BasebandFileReader, and save a .mat",
    ),
    (
        (".sigmf-collection",),
        (),
        "a SigMF collection",
        "give the .sigmf-meta of one recording in it",
    ),
    ((".h5", ".hdf5"), (b"\x89HDF\r\n",), "an HDF5 file", _EXPORT),
    ((".tdms",), (b"TDSm",), "a LabVIEW TDMS file", _EXPORT),
    ((".blue",), (b"BLUEEEEI", b"BLUEIEEE"), "an X-Midas BLUE file", _EXPORT),
    ((".wv", ".iq.tar"), (b"{TYPE:",), "a Rohde & Schwarz waveform", _EXPORT),
    ((".sdriq",), (), "an SDRangel recording", "record as SigMF or WAV"),
    ((".pcap", ".pcapng", ".vrt"), (), "a file of packets", _EXPORT),
    ((".flac", ".w64"), (b"fLaC", b"RIFX"), "an audio file of another kind", "convert it to WAV"),
    ((".zst", ".7z", ".rar"), (b"\x28\xb5\x2f\xfd", b"7z\xbc\xaf"), "an archive", "unpack it"),
    ((".csv", ".txt"), (), "text", _EXPORT),
]


def open_recording(request: Request) -> Recording:
    """Open a file of samples, in the format that its first bytes or its name tell."""
    path = request.path
    if path.is_dir():
        raise CaptureError(f"{path}: is a folder; give the file of samples in it")
    if not path.exists() and (meta := Path(f"{path}{sigmf_recording.META}")).is_file():
        path = meta
    if file_size(path) == 0 or file_size(data := archive.decompress(path, request.scratch)) == 0:
        raise CaptureError(f"{path}: is empty; check how it was recorded or copied")
    name, head = data.name.lower(), _head(data)
    for suffixes, marks, kind, remedy in _FOREIGN:
        if name.endswith(suffixes) or (head.startswith(marks) and not name.endswith(".mat")):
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
        return file.read(256)
