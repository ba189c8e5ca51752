"""The processor's entrances: for a capture, and for a user's own arrays."""

import os
from collections.abc import Iterable, Iterator
from dataclasses import fields, replace
from typing import Any

from numpy.typing import ArrayLike

from usrp_isac.capture.array import Array
from usrp_isac.capture.reader import Capture, as_capture
from usrp_isac.errors import require
from usrp_isac.ofdm.frames import FrameBlock
from usrp_isac.ofdm.waveform import Waveform
from usrp_isac.processor.cancellation import Background, read_background
from usrp_isac.processor.pipeline import process_stream
from usrp_isac.processor.result import Result
from usrp_isac.processor.stream import FrameStream
from usrp_isac.settings import Settings
from usrp_isac.support import schema
from usrp_isac.support.arrays import as_numbers
from usrp_isac.support.files import PathLike
from usrp_isac.support.progress import Progress, silent


def process_capture(
    capture: Capture | PathLike,
    *,
    filters: str | Iterable[str] | None = None,
    snr_db: float | None = None,
    window: str | None = None,
    max_range_m: float | None = None,
    cfar: str | None = None,
    pfa: float | None = None,
    coherent: bool | None = None,
    clutter: str | None = None,
    background: Capture | PathLike | None = None,
    range_time: bool | None = None,
    spectrogram_range_m: float | None = None,
    guard: int | None = None,
    train: int | None = None,
    target_range_m: float | None = None,
    cancel_leak_m: float | None = None,
    margin_samples: int | None = None,
    keep_interference: bool | None = None,
    reference_rcs_m2: float | None = None,
    reference_range_m: float | None = None,
    defaults: bool = True,
    progress: Progress = silent,
) -> Result:
    """Turn a capture's frames into a range-Doppler map, detections and a target for each filter.

    An option that is None comes from the `processing` section that the capture was made with, or
    else is the paper's. Only a coherent dwell's memory grows with the capture.

    Args:
        capture: A capture, or its folder.
        filters: Any of `mf`, `rf` and `wf`; by default all.
        snr_db: SNR_in for the Wiener filter, in place of the estimate.
        window: `none`, `hann`, `hamming`, `blackman` or `blackmanharris`, on both axes.
        max_range_m: Where the map ends.
        cfar: The detector: `os`, the default, or `ca`.
        pfa: The probability of a false detection in a cell; by default, one in a thousand maps.
        coherent: Process the frames as one dwell, in place of averaging their maps.
        clutter: `static` cancels all that does not move.
        background: A capture of the empty site, to subtract.
        range_time: Add a view of range against time.
        spectrogram_range_m: Add a micro-Doppler spectrogram at this range.
        guard: The detector's guard cells on each side; see `cfar_threshold`.
        train: Its training cells on each side.
        target_range_m: The target is the strongest detection within two cells of this range.
        cancel_leak_m: Cancel every static path nearer than this.
        margin_samples: How early the FFT window lies, in place of the margin that the data asks.
        keep_interference: Subtract no tone, and leave out no frame.
        reference_rcs_m2: A reflector's radar cross-section, which gives the detections theirs.
        reference_range_m: That reflector's range; by default it is the target.
        defaults: False ignores the capture's `processing` section.
        progress: Told of the frames processed.
    """
    given = locals()
    options = {field.name: given[field.name] for field in fields(Settings)} | {"background": None}
    capture = as_capture(capture)
    settings = (stored_settings(capture) if defaults else Settings()).overridden(options)
    warnings = [*capture.warnings, *caveats(capture, settings)]
    result = _process(FrameStream.of(capture, progress), settings, background)
    warnings += result.warnings
    return replace(result, codebook=capture.codebook, notes=capture.notes, warnings=tuple(warnings))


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
    stream = FrameStream.of(FrameBlock.of_arrays(received, sent, waveform, antennas), progress)
    settings = Settings.of(options)
    if isinstance(background, tuple):
        empty = FrameStream.of(FrameBlock.of_arrays(*background, waveform, antennas), progress)
        return process_stream(stream, settings, read_background(empty, waveform, settings))
    return _process(stream, settings, background)


def stored_settings(capture: Capture) -> Settings:
    """Return the `processing` section that a capture was made with."""
    section = capture.metadata.config.get("processing")
    settings = schema.parse(Settings, section, f"{capture.path}: processing", skip_unknown=True)
    # The empty site is often recorded with the configuration that names it.
    is_own = settings.background and os.path.realpath(settings.background) == os.path.realpath(
        capture.path
    )
    return replace(settings, background=None) if is_own else settings


def open_background(
    site: Capture | PathLike, waveform: Waveform, settings: Settings, progress: Progress = silent
) -> Background:
    """Return what a capture of the empty site shows, with that capture's own warnings."""
    site = as_capture(site)
    empty = read_background(FrameStream.of(site, progress), waveform, settings)
    return empty._replace(warnings=tuple(f"the background: {text}" for text in site.warnings))


def offset_caveat(capture: Capture) -> Iterator[str]:
    """Yield a warning if import removed a constant carrier offset, without following its drift."""
    if capture.metadata.carrier_offset_hz and not capture.metadata.clock_tracks:
        yield (
            "a carrier offset was removed on import, so velocities are relative to the strongest "
            "path, and any error in that offset makes all that is static seem to move"
        )


def _process(
    stream: FrameStream, settings: Settings, background: Capture | PathLike | None
) -> Result:
    background = settings.background if background is None else background
    if background is None:
        return process_stream(stream, settings)
    empty = open_background(background, stream.timing.waveform, settings, stream.progress)
    result = process_stream(stream, settings, empty)
    return replace(result, warnings=(*empty.warnings, *result.warnings))


def _positions(given: ArrayLike) -> tuple[float, ...]:
    positions_m = as_numbers("positions_m", given, kinds="iuf")
    require(positions_m.ndim == 1, "positions_m has several axes; give places along one line")
    return Array(tuple(positions_m)).positions_m


def caveats(capture: Capture, settings: Settings) -> Iterator[str]:
    """Yield what an import's history means for these settings."""
    metadata = capture.metadata
    if settings.coherent or settings.clutter == "static":
        yield from offset_caveat(capture)
    if settings.coherent and 0 < metadata.repeat_frames < len(capture):
        step_mps = capture.waveform.velocity_cell_mps / metadata.repeat_frames
        yield (
            f"the sent frames repeat, so under MF and WF the data's floor gathers in ridges "
            f"{step_mps:.3g} m/s apart; RF has none, and --clutter static removes static paths'"
        )
