"""Measuring a radio's own delay and band response, on a path of known range."""

import dataclasses
import math
import tempfile
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

import numpy as np

from usrp_isac.capture.alignment import TEMPLATE_SYMBOLS, find
from usrp_isac.capture.calibration import MAX_DELAY_SAMPLES, Calibration, load_calibration
from usrp_isac.capture.reader import Capture
from usrp_isac.capture.writer import check_destination
from usrp_isac.config import Config
from usrp_isac.errors import ConfigError, RadioError, require, require_between
from usrp_isac.estimation.band_response import Separation, separate
from usrp_isac.estimation.static_channel import fit_static_channel
from usrp_isac.ofdm.modem import modulate
from usrp_isac.ofdm.waveform import SPEED_OF_LIGHT_MPS, Waveform
from usrp_isac.processor.stream import FrameStream
from usrp_isac.receiver import capture_bytes, open_radio, record
from usrp_isac.shaping.codebook import load_codebook
from usrp_isac.support import files
from usrp_isac.support.arrays import ComplexArray, from_db, power, to_db
from usrp_isac.support.progress import Progress, silent

# The response's 17 coefficients then hold an error of under −20 dB together.
_LEAST_SNR_DB = 33
_RIVAL_DB = -6
_RESPONSE_POINTS = 257
_NO_PATH = "check the cable or the reflector and the ports, or raise the gains"


def calibrate_radio(
    config: Config,
    output: files.PathLike,
    *,
    range_m: float,
    transmit: bool = False,
    progress: Progress = silent,
) -> Calibration:
    """Measure the radio on its strongest path, and save the calibration.

    Args:
        config: The waveform and the radio. A calibration that it names is not used.
        output: The file to write. Only an earlier calibration is replaced.
        range_m: That path's range: a reflector's distance, or half a cable's electrical length.
        transmit: Allow a real radio to emit. The simulator does not need it.
        progress: Told of the frames received.
    """
    require_between("the range in metres", range_m, 0, 1e5)
    config, codebook = dataclasses.replace(config, calibration=None), load_codebook("64qam-uniform")
    _check_output(Path(output))
    with tempfile.TemporaryDirectory(prefix="usrp-isac-") as scratch:
        folder = Path(scratch, "calibration")
        check_destination(folder, capture_bytes(config, codebook))
        with closing(open_radio(config, transmit=transmit)) as radio:
            capture = record(
                radio, config, codebook, folder, progress=progress, tail=MAX_DELAY_SAMPLES
            )
        calibration = _measure(capture, range_m)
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


def _measure(capture: Capture, range_m: float) -> Calibration:
    waveform, metadata = capture.waveform, capture.metadata
    rate = waveform.sample_rate_hz
    if metadata.rx_clipped_samples > 1e-4 * metadata.frames * waveform.frame_samples:
        raise RadioError(
            f"{metadata.rx_clipped_samples} received samples were clipped, which would bend the "
            "response; add attenuation, or lower the gains"
        )
    # With the path in the middle of the prefix, what comes before it is free of interference too.
    shift = max(_coarse_delay(capture) - waveform.cyclic_prefix // 2, 0)
    aligned = dataclasses.replace(metadata, calibration=Calibration(shift, rate))
    channel, noise_power = _mean_channel(Capture(capture.path, aligned))
    parts = separate(channel, waveform.used, noise_power=noise_power)
    snr_db = float(to_db(power(parts.response[waveform.used]).sum() / noise_power))
    if snr_db < _LEAST_SNR_DB:
        raise RadioError(
            f"the path stands {snr_db:.0f} dB over the noise, and a calibration needs "
            f"{_LEAST_SNR_DB} dB; {_NO_PATH}"
        )

    # The channel gives the delay only to within a whole symbol, and the path lies in the prefix.
    within = parts.delay_cells * waveform.fft_size / waveform.subcarriers
    middle = waveform.cyclic_prefix / 4
    total = shift + (within - middle + waveform.fft_size / 2) % waveform.fft_size
    total += middle - waveform.fft_size / 2
    delay = total - 2 * range_m / SPEED_OF_LIGHT_MPS * rate
    require(
        delay > -0.5,
        f"the range is given as {range_m:g} m, but the strongest path lies at only "
        f"{total * SPEED_OF_LIGHT_MPS / (2 * rate):.2f} m with the radio's delay; check the range, "
        "and that the reflector is stronger than the leak from TX to RX",
    )

    first, last = np.flatnonzero(waveform.used)[[0, -1]]
    kept = np.unique(np.linspace(first, last, _RESPONSE_POINTS).round().astype(int))
    response = parts.response[kept] / np.median(np.abs(parts.response[kept]))
    return Calibration(
        delay_samples=round(delay, 4),
        sample_rate_hz=rate,
        offsets_hz=tuple((waveform.band[kept] * waveform.subcarrier_spacing_hz).tolist()),
        gain_db=tuple(to_db(power(response)).round(4).tolist()),
        phase_rad=tuple(np.angle(response * response.sum().conj()).round(5).tolist()),
        settings={key: value for key, value in metadata.radio.items() if key != "warnings"},
        range_m=range_m,
        snr_db=round(snr_db, 1),
        warnings=(*metadata.warnings, *_doubts(parts, waveform, range_m)),
    )


def _coarse_delay(capture: Capture) -> int:
    """Return the strongest path's delay in whole samples, however far beyond the prefix."""
    waveform = capture.waveform
    if len(capture) == 0:
        faults = ", ".join(sorted({fault.kind for fault in capture.metadata.faults}))
        raise RadioError(f"stream faults ({faults}) left no whole frame; calibrate again")
    # The second half of the frames is clear of what a radio does as it starts.
    index = len(capture) // 2
    symbols = modulate(capture[index].sent, waveform).reshape(waveform.symbols, -1)
    samples, at = capture.location(index)
    match = find(symbols[: 4 * TEMPLATE_SYMBOLS], samples, within=range(at, at + MAX_DELAY_SAMPLES))
    if not match.significant:
        raise RadioError(f"no echo correlates with what was sent; {_NO_PATH}")
    return match.index - at


def _mean_channel(capture: Capture) -> tuple[ComplexArray, float]:
    """Return the least-squares channel of all frames, and the noise power that is left in it."""
    if len(capture) * capture.waveform.symbols < 2:
        raise RadioError("fewer than two symbols came back whole; record more observations")
    fit = fit_static_channel(FrameStream.of(capture).blocks(), align_phase=True)
    return fit.response, fit.variance


def _doubts(parts: Separation, waveform: Waveform, range_m: float) -> Iterator[str]:
    others = [(cells * waveform.range_cell_m, level) for cells, level in parts.others]
    if any(
        math.isclose(distance_m, range_m, abs_tol=waveform.range_cell_m) and level > from_db(-35)
        for distance_m, level in others
    ) and not any(
        math.isclose(distance_m, -range_m, abs_tol=waveform.range_cell_m)
        for distance_m, _ in others
    ):
        yield (
            f"a weaker path lies {range_m:g} m behind the strongest, which may thus be the leak "
            f"from TX to RX and not the reflector, making every range {range_m:g} m too long; "
            "if so, calibrate again with --range-m 0"
        )
    for distance_m, level in others:
        if level > from_db(_RIVAL_DB):
            yield (
                f"a path {distance_m:+.1f} m from the strongest is only {-to_db(level):.1f} dB "
                "weaker, so the wrong one may have been measured; calibrate on a cable"
            )
