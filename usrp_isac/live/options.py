"""Checking the options of `live`, and choosing its source of frames."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from usrp_isac.capture.metadata import MAX_FRAMES, META_FILE, capture_folder
from usrp_isac.capture.reader import open_capture
from usrp_isac.config import load_config
from usrp_isac.errors import require, require_between
from usrp_isac.live.engine import Plan
from usrp_isac.live.sources import Source, radio_batches, replayed_batches
from usrp_isac.processor.api import import_caveats, stored_settings
from usrp_isac.processor.empty_site import open_empty_site
from usrp_isac.radio.simulator.scene import FOREVER_S
from usrp_isac.settings import Settings
from usrp_isac.shaping.codebook import load_codebook

DEFAULT_RANGE_CELLS = 100


def prepare_live(
    origin: str,
    *,
    record: Path | None,
    codebook: str | None,
    loop: bool,
    average: int,
    rate_hz: float,
    defaults: bool,
    max_velocity_mps: float | None,
    transmit: bool,
    **options: Any,
) -> tuple[Source, Plan]:
    """Check the options of `live`, for a configuration or a capture. No radio is touched yet."""
    require_between("--average", average, 1, MAX_FRAMES)
    capture, folder = None, capture_folder(origin)
    if (folder / META_FILE).exists() or folder != Path(origin):
        require(
            record is None and codebook is None,
            f"{origin}: is a capture, which is only replayed; leave out --record and --codebook",
        )
        capture = open_capture(origin)
        waveform, source = capture.waveform, replayed_batches(capture, average=average, loop=loop)
        stored, channels = stored_settings(capture), capture.metadata.channels
    else:
        config, symbols = load_config(origin), load_codebook(codebook or "64qam-uniform")
        require(not loop, f"{origin}: is not a capture, so it cannot be replayed; leave out --loop")
        scene = config.scene
        if scene.motion_period_s is None and any(path.velocity_mps for path in scene.paths):
            config = replace(config, scene=replace(scene, motion_period_s=FOREVER_S))
        waveform, stored, channels = config.waveform, config.processing, config.channels
        source = radio_batches(config, symbols, average=average, transmit=transmit, record=record)
    settings = (stored if defaults else Settings()).overridden(options)
    settings.require_suits(waveform)
    require(
        average > 1 or not settings.coherent,
        "--coherent joins the frames of an update, which has one; add --average, such as 16",
    )
    farthest_m = max(
        settings.target_range_m or 0, settings.cancel_leak_m or 0, settings.reference_range_m or 0
    )
    gate_m = settings.max_range_m or max(
        DEFAULT_RANGE_CELLS * waveform.range_cell_m, 1.5 * farthest_m
    )
    settings = replace(settings, max_range_m=gate_m, range_time=False, spectrogram_range_m=None)
    empty = None
    warnings = (
        [] if capture is None else list(import_caveats(capture.only(slice(average)), settings))
    )
    if settings.background:
        empty = open_empty_site(settings.background, waveform, channels, settings)
        warnings += empty.warnings
    return source, Plan(settings, rate_hz, max_velocity_mps, empty, tuple(warnings))
