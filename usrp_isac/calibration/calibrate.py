"""Measuring a radio's own delay and band response, on a path of known range."""

import cmath
import dataclasses
import math
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import closing
from pathlib import Path

import numpy as np

from usrp_isac.acquisition.backends import open_radio
from usrp_isac.acquisition.receiver import capture_bytes, record
from usrp_isac.calibration.calibrate_array import Measured, join_channels
from usrp_isac.calibration.reference_path import (
    GATE_CELLS,
    LEAK_REACH_M,
    Choice,
    Echo,
    choose_reference,
)
from usrp_isac.capture.calibration import MAX_DELAY_SAMPLES, Calibration, load_calibration
from usrp_isac.capture.reader import Capture
from usrp_isac.capture.writer import check_destination
from usrp_isac.config import Config
from usrp_isac.errors import ConfigError, IsacError, RadioError, require, require_between
from usrp_isac.estimation.band_response import phase_ripple_rad, separate
from usrp_isac.estimation.static_channel import fit_wandering_channel
from usrp_isac.importing.alignment import TEMPLATE_SYMBOLS, find
from usrp_isac.notices import Notice, calibrating
from usrp_isac.ofdm.modem import modulate
from usrp_isac.ofdm.waveform import SPEED_OF_LIGHT_MPS
from usrp_isac.processor.stream import FrameStream
from usrp_isac.shaping.codebook import load_codebook
from usrp_isac.support import files
from usrp_isac.support.arrays import ComplexArray, from_db, power, to_db
from usrp_isac.support.progress import Progress, silent

# The delay's standard error is then a hundredth of a range cell.
_LEAST_SNR_DB = 33
# A scatterer that is this near to the path, and this strong, gets a warning.
_NEAR_CELLS, _NEAR_DB = 5.5, -27
_RIPPLE_RAD = math.sqrt(from_db(_NEAR_DB) / 2)
_RESPONSE_POINTS = 257
_OTHER_TUNING = 2**32
_NOT_SETTINGS = ("warnings", "warning_codes")
_NO_PATH = "check the cable or the reflector and the ports, or raise the gains"


def calibrate_radio(
    config: Config,
    output: files.PathLike,
    *,
    range_m: float,
    transmit: bool = False,
    azimuth_deg: float | None = None,
    fixed_path: bool = False,
    progress: Progress = silent,
) -> Calibration:
    """Measure the radio on a cable or a reflector, and save the calibration.

    Args:
        config: The waveform and the radio. A calibration that it names is not used.
        output: The file to write. Only an earlier calibration is replaced.
        range_m: A reflector's distance, or half a cable's electrical length.
        transmit: Allow a real radio to emit. The simulator does not need it.
        azimuth_deg: The reflector's direction, for an array; None for a splitter.
        fixed_path: Whether the path stays in place, so that an array's phases can be taken from it
            after each tuning. Otherwise they are taken from the leak.
        progress: Told of the frames received.
    """
    require_between("the range in metres", range_m, 0, 1e5)
    require_between("the azimuth in degrees", azimuth_deg or 0, -90, 90)
    require(
        config.channels > 1 or (azimuth_deg is None and not fixed_path),
        "--azimuth-deg and --fixed-path are for several channels; add array.positions_m",
    )
    # A simulated array must not find the phases of a capture with the same seed.
    seed = config.seed + (_OTHER_TUNING if config.channels > 1 else 0)
    config = dataclasses.replace(config, calibration=None, seed=seed)
    codebook = load_codebook("64qam-uniform")
    _check_output(Path(output))
    with tempfile.TemporaryDirectory(prefix="usrp-isac-") as scratch:
        folder = Path(scratch, "calibration")
        check_destination(folder, capture_bytes(config, codebook))
        with closing(open_radio(config, transmit=transmit)) as radio:
            capture = record(
                radio, config, codebook, folder, progress=progress, tail=MAX_DELAY_SAMPLES
            )
        calibration = _measure(capture, range_m, azimuth_deg, fixed_path)
    files.write_text(Path(output), files.to_json(calibration.to_dict()) + "\n")
    return calibration


def _check_output(path: Path) -> None:
    if not path.exists():
        check_destination(path, 0)
        return
    try:
        load_calibration(path)
    except ConfigError:
        raise ConfigError(f"{path}: exists, and is not a calibration; choose a new name") from None


def _measure(
    capture: Capture, range_m: float, azimuth_deg: float | None, stays: bool
) -> Calibration:
    waveform, metadata = capture.waveform, capture.metadata
    rate = waveform.sample_rate_hz
    if metadata.rx_clipped_samples > 1e-4 * metadata.frames * waveform.frame_samples:
        raise RadioError(
            f"{metadata.rx_clipped_samples} received samples were clipped, which would bend the "
            "response; add attenuation, or lower the gains"
        )
    # With the path in the middle of the prefix, what comes before it is free of interference too.
    shift = max(_coarse_delay(capture) - waveform.shortest_prefix // 2, 0)
    aligned = Capture(
        capture.path, dataclasses.replace(metadata, calibration=Calibration(shift, rate))
    )
    if metadata.channels == 1:
        return _measure_channel(aligned, shift, range_m).calibration
    parts = []
    for number, position_m in enumerate(aligned.timing.positions_m):
        nearer_m = position_m * math.sin(math.radians(azimuth_deg or 0)) / 2
        try:
            parts.append(_measure_channel(aligned.channel(number), shift, range_m, nearer_m))
        except IsacError as error:
            raise type(error)(f"channel {number}: {error}") from None
    return join_channels(aligned, parts, azimuth_deg, stays=stays)


def _measure_channel(capture: Capture, shift: int, range_m: float, nearer_m: float = 0) -> Measured:
    """Measure frames that are read `shift` samples late, at an antenna `nearer_m` to the path."""
    waveform, metadata, rate = capture.waveform, capture.metadata, capture.waveform.sample_rate_hz
    channel, noise_power = _mean_channel(capture)
    parts = separate(channel, waveform, noise_power=noise_power)

    # The channel gives the delay only to within a whole symbol, and its peak lies in the prefix.
    sample_m, cell_m = SPEED_OF_LIGHT_MPS / (2 * rate), waveform.range_cell_m
    lowest = waveform.shortest_prefix / 4 - waveform.fft_size / 2
    within = (parts.origin_cells * cell_m / sample_m - lowest) % waveform.fft_size + lowest
    origin_m = (shift + within) * sample_m
    echoes = {
        Echo(origin_m + a.cells * cell_m, a.snr_db, a.paths, a.ripple_rad < _RIPPLE_RAD): a
        for a in parts.arrivals
    }
    choice = choose_reference(list(echoes), range_m, cell_m=cell_m)
    snr_db = choice.path.level_db
    if snr_db < _LEAST_SNR_DB:
        raise RadioError(
            f"the {'reflector' if choice.leak else 'path'} stands {snr_db:.0f} dB over the noise, "
            f"and a calibration needs {_LEAST_SNR_DB} dB; record more observations, or {_NO_PATH}"
        )
    # All that lies near a cable's path is the radio's own.
    gate_cells = _NEAR_CELLS if range_m <= LEAK_REACH_M else GATE_CELLS
    cells, response = parts.response(echoes[choice.path], gate_cells=gate_cells)
    total_m = origin_m + cells * cell_m
    delay = (total_m - range_m + nearer_m) / sample_m
    require(
        delay > -0.5,
        f"the range is given as {range_m:g} m, but the strongest path lies at only "
        f"{total_m:.2f} m with the radio's delay; check the range, and the reflector's aim",
    )
    scatterers = _near_scatterers(phase_ripple_rad(response, parts.middle), echoes, choice, cell_m)

    first, last = np.flatnonzero(waveform.used)[[0, -1]]
    kept = np.unique(np.linspace(first, last, _RESPONSE_POINTS).round().astype(int))
    level = float(np.median(np.abs(response[kept])))
    response = response[kept] / level
    # The model's delays turn the phase about the middle of the band, not about the carrier.
    carrier_at = -waveform.band[0] / waveform.subcarriers - 0.5
    turn_rad = cmath.phase(response.sum()) - 2 * math.pi * carrier_at * (parts.origin_cells + cells)
    calibration = Calibration(
        delay_samples=round(delay, 4),
        sample_rate_hz=rate,
        offsets_hz=tuple((waveform.band[kept] * waveform.subcarrier_spacing_hz).tolist()),
        gain_db=tuple(to_db(power(response)).round(4).tolist()),
        phase_rad=tuple(np.angle(response * response.sum().conj()).round(5).tolist()),
        settings={k: v for k, v in metadata.radio.items() if k not in _NOT_SETTINGS},
        range_m=range_m,
        snr_db=round(snr_db, 1),
        warnings=(*metadata.warnings, *choice.doubts, *scatterers),
    )
    leak_m = choice.leak.range_m - delay * sample_m if choice.leak else None
    return Measured(calibration, cmath.rect(level, turn_rad), channel, leak_m)


def _coarse_delay(capture: Capture) -> int:
    """Return the strongest path's delay in whole samples, however far beyond the prefix."""
    waveform = capture.waveform
    if len(capture) == 0:
        faults = ", ".join(sorted({fault.kind for fault in capture.metadata.faults}))
        raise RadioError(f"stream faults ({faults}) left no whole frame; calibrate again")
    # The second half of the frames is clear of what a radio does as it starts.
    index = len(capture) // 2
    sent = modulate(capture[index].sent, waveform)[: waveform.symbols * waveform.symbol_samples]
    symbols = sent.reshape(waveform.symbols, -1)
    samples, at = capture.location(index)
    match = find(symbols[: 4 * TEMPLATE_SYMBOLS], samples, within=range(at, at + MAX_DELAY_SAMPLES))
    if not match.significant:
        raise RadioError(f"no echo correlates with what was sent; {_NO_PATH}")
    return match.index - at


def _mean_channel(capture: Capture) -> tuple[ComplexArray, float]:
    """Return the least-squares channel of all frames, and the noise power that is left in it."""
    if len(capture) * capture.waveform.symbols < 2:
        raise RadioError("fewer than two symbols came back whole; record more observations")
    fit = fit_wandering_channel(FrameStream.of(capture).blocks())
    return fit.response, fit.variance


def _near_scatterers(
    ripple_rad: float, echoes: Iterable[Echo], choice: Choice, cell_m: float
) -> Iterator[Notice]:
    """Yield a warning if something near the path may have been taken for part of the radio."""
    path = choice.path
    leak = choice.leak
    near = [
        echo
        for echo in echoes
        if GATE_CELLS < abs(echo.range_m - path.range_m) / cell_m <= _NEAR_CELLS
        and echo.level_db > path.level_db + _NEAR_DB
        and (leak is None or echo.range_m > leak.range_m + LEAK_REACH_M)
    ]
    clear_m = _NEAR_CELLS * cell_m
    ripple_deg = math.degrees(ripple_rad)
    if near:
        yield calibrating.near_scatterer(
            clear_m=clear_m,
            ripple_deg=ripple_deg,
            offset_m=near[0].range_m - path.range_m,
            level_db=near[0].level_db - path.level_db,
        )
    elif ripple_rad > _RIPPLE_RAD:
        yield calibrating.near_scatterer(clear_m=clear_m, ripple_deg=ripple_deg)
