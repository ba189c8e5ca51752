"""Opening the files in which other tools keep samples."""

from pathlib import Path

from usrp_isac.capture.importing.formats import archive, arrays, raw, sigmf_recording
from usrp_isac.capture.importing.formats.recording import Recording
from usrp_isac.capture.importing.formats.request import Request
from usrp_isac.capture.samples import file_size
from usrp_isac.errors import CaptureError

__all__ = ["Request", "open_recording"]


def open_recording(request: Request) -> Recording:
    """Open a file of samples, in the format that its name tells."""
    path = request.path
    if path.is_dir():
        raise CaptureError(f"{path}: is a folder; give the file of samples in it")
    if not path.exists() and (meta := Path(f"{path}{sigmf_recording.META}")).is_file():
        path = meta
    if file_size(path) == 0:
        raise CaptureError(f"{path}: is empty; check how it was recorded or copied")
    name = path.name.lower()
    if name.endswith(archive.SUFFIXES):
        return sigmf_recording.open_archived(request)
    if name.endswith((".npz", ".mat")):
        return arrays.open_variable(request)
    if request.variable is not None:
        raise CaptureError(f"{path}: holds no variables; leave out {request.flag('variable')}")
    if name.endswith(".npy"):
        return arrays.open_npy(request, path)
    if name.endswith((sigmf_recording.META, sigmf_recording.DATA)):
        return sigmf_recording.open_pair(request, path)
    return raw.open_raw(request)
