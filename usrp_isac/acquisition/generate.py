"""Writing our frames to a file, for another SDR or a signal generator to send."""

import dataclasses
import json
import tarfile
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from usrp_isac import __version__
from usrp_isac.acquisition.receiver import new_transmitter
from usrp_isac.capture.samples import quantise
from usrp_isac.config import Config
from usrp_isac.importing.formats.sigmf_recording import DATA, META
from usrp_isac.payload.source import Payload, PayloadFrames
from usrp_isac.shaping.codebook import Codebook, as_codebook
from usrp_isac.support import files
from usrp_isac.support.files import PathLike
from usrp_isac.support.progress import Progress, silent

FORMAT = "usrp-isac.generated/1"
_ARCHIVE = ".sigmf"
_RAW = {
    **dict.fromkeys([".cf32", ".fc32", ".cfile"], "cf32_le"),
    **dict.fromkeys([".ci16", ".sc16", ".cs16"], "ci16_le"),
}


@dataclass(frozen=True)
class Generated:
    """A file of samples to send.

    Attributes:
        file: The samples.
        datatype: How they are stored, by its SigMF name.
        frames: How many frames they are.
        clipped_samples: How many had to be limited to full scale.
        payload: What they carry, if anything.
    """

    file: Path
    datatype: str
    frames: int
    clipped_samples: int
    payload: PayloadFrames | None

    def to_dict(self) -> dict[str, Any]:
        """Return the document that `generate --json` prints."""
        return {
            "format": FORMAT,
            "file": str(self.file),
            "datatype": self.datatype,
            "frames": self.frames,
            "tx_clipped_samples": self.clipped_samples,
            **(self.payload.to_dict() if self.payload else {}),
        }


def generate_samples(
    config: Config,
    output: PathLike,
    *,
    codebook: Codebook | PathLike = "64qam-uniform",
    payload: Payload | None = None,
    progress: Progress = silent,
) -> Generated:
    """Write the samples that `record_capture` would send, with I and Q within ±1 of full scale.

    Args:
        config: The waveform, the back-off, and for random symbols their seed and frames.
        output: A new file: raw if it ends in `.cf32` or `.ci16`, a SigMF archive if in `.sigmf`,
            and otherwise a SigMF pair.
        codebook: A codebook, its file, or the name of a bundled one.
        payload: A file to carry, in just the frames that it needs.
        progress: Told of the frames written.
    """
    codebook = as_codebook(codebook)
    path, suffix = Path(output), Path(output).suffix.lower()
    datatype, meta = _RAW.get(suffix, "cf32_le"), None
    if suffix not in (*_RAW, _ARCHIVE):
        stem = path.with_suffix("") if suffix in (META, DATA) else path
        path, meta = Path(f"{stem}{DATA}"), Path(f"{stem}{META}")
        files.require_new(meta)
    files.require_new(path)
    carried = PayloadFrames(payload, config.waveform, codebook) if payload else None
    frames = carried.frames if carried else config.observations

    transmitter, clipped = new_transmitter(config, codebook, carried), 0
    with files.replacing(path) as scratch:
        with scratch.open("wb") as file:
            for done in range(1, frames + 1):
                frame = transmitter.frame()
                file.write(
                    (quantise(frame.samples) if datatype == "ci16_le" else frame.samples).data
                )
                clipped += frame.clipped
                progress(f"generate {path.name}", done, frames)
        if meta:
            files.write_text(meta, _describe(config, codebook))
        elif suffix == _ARCHIVE:
            _archive(scratch, path.stem, _describe(config, codebook))
    return Generated(path, datatype, frames, clipped, carried)


def _describe(config: Config, codebook: Codebook) -> str:
    """Return the SigMF metadata."""
    from sigmf import SigMFFile

    waveform = config.waveform
    numerology = json.dumps(dataclasses.asdict(waveform), default=lambda value: value.tolist())
    document = {
        "global": {
            "core:datatype": "cf32_le",
            "core:sample_rate": waveform.sample_rate_hz,
            "core:recorder": f"usrp-isac {__version__}",
            "core:description": f"OFDM frames of {codebook.name}, with the waveform {numerology}",
        },
        "captures": [{"core:sample_start": 0, "core:frequency": waveform.carrier_hz}],
        "annotations": [],
    }
    return f"{SigMFFile(metadata=document).dumps()}\n"


def _archive(samples: Path, name: str, description: str) -> None:
    """Replace a file of samples with a SigMF archive that holds it."""
    with TemporaryDirectory(dir=samples.parent) as folder:
        samples.replace(Path(folder, name + DATA))
        Path(folder, name + META).write_text(description, encoding="utf-8")
        Path(folder).chmod(0o755)
        with tarfile.open(samples, "w") as archive:
            archive.add(folder, name)
