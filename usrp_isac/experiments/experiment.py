"""The paper's field experiment: one scene, without and with shaping."""

from collections.abc import Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from usrp_isac.acquisition.backends import open_radio
from usrp_isac.acquisition.receiver import Acquisition, capture_bytes
from usrp_isac.capture.reader import open_capture
from usrp_isac.capture.writer import check_destination
from usrp_isac.config import Config
from usrp_isac.errors import require
from usrp_isac.experiments.comparison import GROUPS, Experiment, group_name, needs_one_burst
from usrp_isac.experiments.payload_result import PayloadResult
from usrp_isac.ofdm.constellations import unit_power
from usrp_isac.payload.source import Payload, fit_payload
from usrp_isac.processor.api import process_capture
from usrp_isac.settings import Settings
from usrp_isac.shaping.codebook import Codebook, as_codebook, load_codebook
from usrp_isac.support.files import PathLike
from usrp_isac.support.progress import Progress, silent


def run_experiment(
    config: Config,
    output: PathLike,
    *,
    codebooks: Sequence[Codebook | PathLike] = (),
    transmit: bool = False,
    payload: Payload | None = None,
    progress: Progress = silent,
    **options: Any,
) -> Experiment:
    """Capture a group with each codebook at equal mean power, and process them all.

    Args:
        config: The waveform, the radio and, for the simulator, the scene.
        output: The folder in which each group's capture is made, under `captures`.
        codebooks: What to compare with the first of them; by default uniform and best-sensing
            64-QAM. One alone is the group `pcs`, and is compared with its own points sent evenly.
        transmit: Allow a real radio to emit. The simulator does not need it.
        payload: A file for every group to carry, which is decoded from its echo.
        progress: Told of the frames received and processed.
        options: Those of `process_capture`, over the configuration's `processing`.
    """
    groups, config = _groups(codebooks), _for_run(config, options)
    carried = {
        group: fit_payload(payload, config.waveform, codebook, config.observations)
        for group, codebook in groups.items()
    }
    folders = {group: Path(output, "captures", group) for group in groups}
    room = sum(capture_bytes(config, codebook) for codebook in groups.values())
    for folder in folders.values():
        check_destination(folder, room)
    # Both groups are taken on one tuning, and before any processing, while the scene is the same.
    with closing(open_radio(config, transmit=transmit)) as radio, ExitStack() as stack:
        # One after the other, each group is completed before the next is begun.
        for turn in [groups] if config.interleave_frames else [[group] for group in groups]:
            report = _together(progress, len(turn)) if config.interleave_frames else progress
            takers = [
                stack.enter_context(
                    Acquisition(
                        radio,
                        config,
                        groups[group],
                        folders[group],
                        progress=report,
                        payload=carried[group],
                    )
                )
                for group in turn
            ]
            while takers[-1].remaining:
                for taker in takers:
                    taker.record_burst()
            stack.close()
    return Experiment(
        {group: process_capture(folder, progress=progress) for group, folder in folders.items()},
        {
            group: PayloadResult.measure(sent, open_capture(folders[group]), progress)
            for group, sent in carried.items()
            if sent
        },
        interleaved=bool(config.interleave_frames),
    )


def _for_run(config: Config, options: dict[str, Any]) -> Config:
    """Return the configuration with the options in it. What is wrong shows before any emission."""
    settings = config.processing if options.pop("defaults", True) else Settings()
    settings = settings.overridden(options)
    if settings.background:
        path = open_capture(settings.background).path.absolute()
        settings = replace(settings, background=str(path))
    burst = min(config.interleave_frames or config.burst_frames, config.burst_frames)
    require(
        burst == config.observations or not needs_one_burst(settings),
        "a dwell or a spectrogram needs one unbroken burst; "
        "leave out interleave_frames and frames_per_burst",
    )
    config = replace(config, processing=settings)
    return replace(config, frames_per_burst=burst) if config.interleave_frames else config


def _together(progress: Progress, groups: int) -> Progress:
    """Return a reporter that adds up the progress of groups that take turns."""
    each: dict[str, int] = {}

    def report(stage: str, done: int, total: int) -> None:
        each[stage] = done
        progress("capture", sum(each.values()), groups * total)

    return report


def _groups(sources: Sequence[Codebook | PathLike]) -> dict[str, Codebook]:
    """Return the codebooks under names that are distinct, and safe as folders on any system."""
    if not sources:
        return {group: load_codebook(name) for group, name in GROUPS.items()}
    codebooks = [as_codebook(book) for book in sources]
    if len(codebooks) == 1:
        points = codebooks[0].points
        even = Codebook("uniform", unit_power(points), np.full(len(points), 1 / len(points)))
        return dict(zip(GROUPS, [even, *codebooks], strict=True))
    groups: dict[str, Codebook] = {}
    for codebook in codebooks:
        groups[group_name(codebook.name, groups)] = codebook
    return groups
