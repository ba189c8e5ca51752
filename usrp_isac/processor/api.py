"""The entrances of `process`: for a capture, for a user's own arrays, and for any stream."""

import os
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from usrp_isac.capture.array import Array
from usrp_isac.capture.reader import Capture, as_capture
from usrp_isac.errors import require
from usrp_isac.notices import Notice, processing
from usrp_isac.ofdm.frames import FrameBlock
from usrp_isac.ofdm.waveform import Waveform
from usrp_isac.processor.chain import Chain
from usrp_isac.processor.empty_site import open_empty_site, read_empty_site
from usrp_isac.processor.result import Result
from usrp_isac.processor.stages.background import EmptySite
from usrp_isac.processor.stream import FrameStream
from usrp_isac.processor.summary import summarise
from usrp_isac.settings import OPTIONS, Settings
from usrp_isac.support import schema
from usrp_isac.support.arrays import as_numbers
from usrp_isac.support.files import PathLike
from usrp_isac.support.keywords import with_keywords
from usrp_isac.support.progress import Progress, silent


@with_keywords(OPTIONS)
def process_capture(
    capture: Capture | PathLike,
    *,
    background: Capture | PathLike | None = None,
    defaults: bool = True,
    progress: Progress = silent,
    **options: Any,
) -> Result:
    """Turn a capture's frames into a range-Doppler map, detections and a target for each filter.

    An option that is None comes from the `processing` section that the capture was made with, or
    else is the paper's. Only a coherent dwell's memory grows with the capture.

    Args:
        capture: A capture, or its folder.
        background: A capture of the empty site, to subtract.
        defaults: False ignores the capture's `processing` section.
        progress: Told of the frames processed.
        options: The fields of `Settings`.
    """
    capture = as_capture(capture)
    settings = (stored_settings(capture) if defaults else Settings()).overridden(options)
    frames = FrameStream.of(capture, progress)
    result = process_stream(frames, settings, _empty_site(background, frames, settings))
    warnings = (*capture.warnings, *import_caveats(capture, settings), *result.warnings)
    return replace(result, codebook=capture.codebook, notes=capture.notes, warnings=warnings)


def process_symbols(
    received: ArrayLike,
    sent: ArrayLike,
    waveform: Waveform,
    *,
    positions_m: ArrayLike | None = None,
    background: tuple[ArrayLike, ArrayLike] | Capture | PathLike | None = None,
    progress: Progress = silent,
    **options: Any,
) -> Result:
    """Do as `process_capture` does, for back-to-back frames Y = H ⊙ X + Z in arrays of any scale.

    Args:
        received: Y, shape ([frames,] symbols, subcarriers), or from several antennas
            ([frames,] channels, symbols, subcarriers).
        sent: X, shape ([frames,] symbols, subcarriers); one frame stands for all. Zero marks an
            unused element.
        waveform: The numerology.
        positions_m: Each channel's antenna along a line, which gives the detections an azimuth.
            The channels' phases must be calibrated.
        background: The empty site to subtract: its (received, sent), or a capture.
        progress: Told of the frames processed.
        options: Those of `process_capture`.

    >>> rng, waveform = np.random.default_rng(1), isac.Waveform()
    >>> x = rng.choice([5, 5j, -5, -5j], (100, 1024))
    >>> z = rng.normal(size=(100, 2048)).view(complex) * np.sqrt(25 / 10 / 2)
    >>> result = isac.process_symbols(x + z, x, waveform, filters="mf")
    >>> round(result.snr_in_db), round(result.filters["mf"].dynamic_range_db)
    (10, 60)
    """
    antennas = () if positions_m is None else _positions(positions_m)
    frames = FrameStream.of(FrameBlock.of_arrays(received, sent, waveform, antennas), progress)
    settings = Settings.of(options)
    if not isinstance(background, tuple):
        return process_stream(frames, settings, _empty_site(background, frames, settings))
    empty = FrameStream.of(FrameBlock.of_arrays(*background, waveform, antennas), progress)
    site = read_empty_site(empty, waveform, len(frames.channels()), settings)
    return process_stream(frames, settings, site)


def process_stream(
    frames: FrameStream, settings: Settings, background: EmptySite | None = None
) -> Result:
    """Fit the chain to frames, and return what it then measures in them."""
    result = summarise(Chain.fit(frames, settings, background).measure(frames))
    if background is None:
        return result
    return replace(result, warnings=(*background.warnings, *result.warnings))


def stored_settings(capture: Capture) -> Settings:
    """Return the `processing` section that a capture was made with.

    Keys that this release does not know are ignored. So is a `background` that names this very
    capture, since the empty site is often recorded with the configuration that names it.
    """
    section = capture.metadata.config.get("processing")
    settings = schema.parse(Settings, section, f"{capture.path}: processing", skip_unknown=True)
    named = settings.background
    if named and os.path.realpath(named) == os.path.realpath(capture.path):
        return replace(settings, background=None)
    return settings


def import_caveats(capture: Capture, settings: Settings) -> Iterator[Notice]:
    """Yield what the way in which a capture was imported means for these settings."""
    metadata = capture.metadata
    cancels_clutter = settings.clutter == "static"
    has_constant_offset = metadata.carrier_offset_hz and not metadata.clock_tracks
    if has_constant_offset and (settings.coherent or cancels_clutter):
        yield processing.offset_removed()
    has_data_floor = settings.filters != ("rf",)
    if settings.coherent and has_data_floor and 0 < metadata.repeat_frames < len(capture):
        yield processing.repeated_frames(
            step_mps=capture.waveform.velocity_cell_mps / metadata.repeat_frames,
            cancels_clutter=cancels_clutter,
        )


def _empty_site(
    given: Capture | PathLike | None, frames: FrameStream, settings: Settings
) -> EmptySite | None:
    """Return the background that the caller gives, or else the one that the settings name."""
    capture = settings.background if given is None else given
    if capture is None:
        return None
    channels = len(frames.channels())
    return open_empty_site(capture, frames.timing.waveform, channels, settings, frames.progress)


def _positions(given: ArrayLike) -> tuple[float, ...]:
    positions_m = as_numbers("positions_m", given, kinds="iuf")
    require(positions_m.ndim == 1, "positions_m has several axes; give places along one line")
    return Array(tuple(positions_m)).positions_m
