"""The paper's field experiment: one scene, without and with shaping."""

from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from usrp_isac.capture.writer import check_destination
from usrp_isac.config import Config
from usrp_isac.files import PathLike
from usrp_isac.processor.pipeline import process_capture
from usrp_isac.processor.result import Result
from usrp_isac.progress import Progress, silent
from usrp_isac.receiver import capture_bytes, open_radio, record
from usrp_isac.shaping.codebook import load_codebook

FORMAT = "usrp-isac.experiment/1"
GROUPS = {"uniform": "64qam-uniform", "pcs": "64qam-sensing"}


@dataclass(frozen=True, eq=False)
class Experiment:
    """The results of the groups `uniform` and `pcs`."""

    groups: dict[str, Result]

    @property
    def pcs_gain_db(self) -> dict[str, float]:
        """The dynamic range that shaping adds, for each filter."""
        uniform, shaped = self.groups["uniform"].filters, self.groups["pcs"].filters
        return {
            name: shaped[name].dynamic_range_db - uniform[name].dynamic_range_db for name in uniform
        }

    def to_dict(self) -> dict[str, Any]:
        """Return the document that `run --json` prints."""
        return {
            "format": FORMAT,
            "groups": {group: result.to_dict() for group, result in self.groups.items()},
            "pcs_gain_db": {name: round(gain, 4) for name, gain in self.pcs_gain_db.items()},
        }


def run_experiment(
    config: Config, output: PathLike, *, transmit: bool = False, progress: Progress = silent
) -> Experiment:
    """Capture a uniform and a best-sensing group at equal mean power, and process both.

    Args:
        config: The waveform, the radio and, for the simulator, the scene.
        output: The folder in which `captures/uniform` and `captures/pcs` are made.
        transmit: Allow a real radio to emit. The simulator does not need it.
        progress: Told of the frames received and processed.
    """
    codebooks = {group: load_codebook(name) for group, name in GROUPS.items()}
    folders = {group: Path(output, "captures", group) for group in codebooks}
    room = sum(capture_bytes(config, codebook) for codebook in codebooks.values())
    for folder in folders.values():
        check_destination(folder, room)
    # Both groups are taken on one tuning, and before any processing, while the scene is the same.
    with closing(open_radio(config, transmit=transmit)) as radio:
        captures = {
            group: record(radio, config, codebook, folders[group], progress=progress)
            for group, codebook in codebooks.items()
        }
    return Experiment(
        {group: process_capture(capture, progress=progress) for group, capture in captures.items()}
    )
