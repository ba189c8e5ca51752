"""One capture's processing, as a worker does it.

A worker only reads the capture, and hands its report back. So one that dies, or that outlives its
run, cannot spoil the output folder, and a cluster need not share that folder.
"""

import hashlib
import json
import tempfile
import threading
from dataclasses import asdict, dataclass, field

import usrp_isac
from usrp_isac.batch.fingerprint import Fingerprint
from usrp_isac.errors import CaptureError, IsacError, require
from usrp_isac.settings import Settings

# Matplotlib's settings are global, and a Dask worker runs several jobs in threads.
_DRAWING = threading.Lock()


@dataclass(frozen=True)
class Job:
    """All that decides a capture's report."""

    capture: Fingerprint
    background: Fingerprint | None
    settings: Settings
    plots: bool
    mat: bool
    version: str = usrp_isac.__version__

    @property
    def key(self) -> str:
        """A digest that two jobs share only if one's report will do for the other."""
        return hashlib.sha256(json.dumps(asdict(self), default=str).encode()).hexdigest()

    def require_unchanged(self, *, times: bool) -> None:
        """Raise `CaptureError` unless the files are as they were; `times` is for the same host."""
        for before in filter(None, (self.capture, self.background)):
            now = Fingerprint.of(before.folder)
            if now.contents != before.contents or (times and now != before):
                raise CaptureError(
                    f"{before.folder}: changed during the run, or a worker has other files at "
                    "this path; run again once it is wholly recorded or copied"
                )


@dataclass(frozen=True)
class Outcome:
    """A report's files by name, or why there are none."""

    files: dict[str, bytes] = field(default_factory=dict)
    error: str | None = None


def run_job(job: Job) -> Outcome:
    """Process a capture. Whatever goes wrong is returned, since it must not stop the others."""
    try:
        require(
            job.version == usrp_isac.__version__,
            f"a worker has usrp-isac {usrp_isac.__version__}; install {job.version} on every host",
        )
        job.require_unchanged(times=False)
        options = asdict(job.settings)
        options["background"] = job.background and job.background.folder
        result = usrp_isac.process_capture(job.capture.folder, defaults=False, **options)
        with _DRAWING, tempfile.TemporaryDirectory(prefix="usrp-isac-") as scratch:
            written = usrp_isac.save_report(result, scratch, plots=job.plots, mat=job.mat)
            return Outcome({path.name: path.read_bytes() for path in written})
    except Exception as error:
        return Outcome(error=explain(error))


def explain(error: BaseException) -> str:
    """Return an error as a message for the table."""
    if isinstance(error, IsacError):
        return str(error)
    if isinstance(error, OSError) and error.filename:
        return (
            f"{error.filename}: {error.strerror}; check the path and its permissions, "
            "on a cluster for every worker"
        )
    return f"{type(error).__name__}: {error}; try this capture alone, with `usrp-isac process`"
