"""The paper's field experiment: one scene, without and with shaping."""

import itertools
import re
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from usrp_isac.capture.writer import check_destination
from usrp_isac.config import Config
from usrp_isac.ofdm.constellations import unit_power
from usrp_isac.processor.api import process_capture
from usrp_isac.processor.result import Result
from usrp_isac.receiver import capture_bytes, open_radio, record
from usrp_isac.shaping.codebook import Codebook, load_codebook
from usrp_isac.support.files import PathLike
from usrp_isac.support.progress import Progress, silent

FORMAT = "usrp-isac.experiment/1"
GROUPS = {"uniform": "64qam-uniform", "pcs": "64qam-sensing"}


@dataclass(frozen=True, eq=False)
class Experiment:
    """Each group's result: `uniform` and `pcs`, or named codebooks. The first is the baseline."""

    groups: dict[str, Result]

    @property
    def gains_db(self) -> dict[str, dict[str, float]]:
        """The dynamic range that each group adds to the baseline's, for each filter."""
        baseline = next(iter(self.groups.values())).filters
        return {
            group: {
                name: result.filters[name].dynamic_range_db - base.dynamic_range_db
                for name, base in baseline.items()
            }
            for group, result in self.groups.items()
        }

    @property
    def pcs_gain_db(self) -> dict[str, float]:
        """The dynamic range that shaping adds, for each filter: the last group's gain."""
        return list(self.gains_db.values())[-1]

    def to_dict(self) -> dict[str, Any]:
        """Return the document that `run --json` prints."""
        gains = {
            group: {name: round(gain, 4) for name, gain in by_filter.items()}
            for group, by_filter in self.gains_db.items()
        }
        return {
            "format": FORMAT,
            "groups": {group: result.to_dict() for group, result in self.groups.items()},
            "pcs_gain_db": list(gains.values())[-1],
            **({} if list(self.groups) == list(GROUPS) else {"gains_db": gains}),
        }


def run_experiment(
    config: Config,
    output: PathLike,
    *,
    codebooks: Sequence[Codebook | PathLike] = (),
    transmit: bool = False,
    progress: Progress = silent,
) -> Experiment:
    """Capture a group with each codebook at equal mean power, and process them all.

    Args:
        config: The waveform, the radio and, for the simulator, the scene.
        output: The folder in which each group's capture is made, under `captures`.
        codebooks: What to compare with the first of them; by default uniform and best-sensing
            64-QAM. One alone is the group `pcs`, and is compared with its own points sent evenly.
        transmit: Allow a real radio to emit. The simulator does not need it.
        progress: Told of the frames received and processed.
    """
    groups = _groups(codebooks)
    folders = {group: Path(output, "captures", group) for group in groups}
    room = sum(capture_bytes(config, codebook) for codebook in groups.values())
    for folder in folders.values():
        check_destination(folder, room)
    # Both groups are taken on one tuning, and before any processing, while the scene is the same.
    with closing(open_radio(config, transmit=transmit)) as radio:
        captures = {
            group: record(radio, config, codebook, folders[group], progress=progress)
            for group, codebook in groups.items()
        }
    return Experiment(
        {group: process_capture(capture, progress=progress) for group, capture in captures.items()}
    )


def _groups(sources: Sequence[Codebook | PathLike]) -> dict[str, Codebook]:
    """Return the codebooks under names that are distinct, and safe as folders on any system."""
    if not sources:
        return {group: load_codebook(name) for group, name in GROUPS.items()}
    codebooks = [book if isinstance(book, Codebook) else load_codebook(book) for book in sources]
    if len(codebooks) == 1:
        points = codebooks[0].points
        even = Codebook("uniform", unit_power(points), np.full(len(points), 1 / len(points)))
        return dict(zip(GROUPS, [even, *codebooks], strict=True))
    groups: dict[str, Codebook] = {}
    for codebook in codebooks:
        stem = re.sub(r"[^\w-]+", "-", codebook.name.lower())[:48].strip("-") or "codebook"
        names = itertools.chain([stem], (f"{stem}-{number}" for number in itertools.count(2)))
        groups[next(name for name in names if name not in {*groups, "captures"})] = codebook
    return groups
