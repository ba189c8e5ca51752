"""Joining the calibrations of several receive channels, which were measured on one path."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from usrp_isac.calibration.reference_path import GATE_CELLS
from usrp_isac.capture.calibration import Calibration, Channel, FixedPath
from usrp_isac.capture.channel_phases import retake_phases, sampled_profiles, standing_doubt
from usrp_isac.capture.reader import Capture
from usrp_isac.errors import require
from usrp_isac.estimation.fixed_path import PROFILE_CELLS, common_profile
from usrp_isac.notices import as_notice, calibrating
from usrp_isac.ofdm.waveform import SPEED_OF_LIGHT_MPS
from usrp_isac.processor.stream import FrameStream
from usrp_isac.support.arrays import ComplexArray, power, to_db

logger = logging.getLogger(__name__)

# A channel that lies further under another is not connected as that one is.
_UNEVEN_DB = 20


@dataclass(frozen=True, eq=False)
class Measured:
    """One receive channel, measured by itself.

    Attributes:
        calibration: Its delay and its response.
        gain: The path's complex amplitude at the carrier, on the scale of `channel`.
        channel: The static channel that those were taken from, at a phase of its own.
        leak_m: The leak's range without the radio's delay, if the leak was seen.
    """

    calibration: Calibration
    gain: complex
    channel: ComplexArray
    leak_m: float | None


def join_channels(
    capture: Capture, parts: Sequence[Measured], azimuth_deg: float | None, *, stays: bool
) -> Calibration:
    """Return the calibration of an array.

    A plane wave from θ reaches the antenna at x earlier by x·sin θ / c, and so with a phase of
    2π·f_c·x·sin θ / c. What is left of each channel's phase is its own.

    Args:
        capture: The frames that were measured.
        parts: What each of their channels gave.
        azimuth_deg: θ; None for a splitter, which is as a wave from broadside.
        stays: Whether the measured path stays in place, and so is the fixed path, not the leak.
    """
    first, waveform, metadata = parts[0].calibration, capture.waveform, capture.metadata
    positions_m = np.array(capture.timing.positions_m)
    early_s = positions_m * math.sin(math.radians(azimuth_deg or 0)) / SPEED_OF_LIGHT_MPS
    gains = np.array([part.gain for part in parts]) * _turns(capture, parts)
    gains *= np.exp(-2j * np.pi * waveform.carrier_hz * early_s)
    levels_db, turns_rad = to_db(power(gains / gains[0])), np.angle(gains / gains[0])
    channels = tuple(
        Channel(
            position_m=float(positions_m[n]),
            delay_samples=part.calibration.delay_samples,
            level_db=round(float(levels_db[n]), 4),
            turn_rad=round(float(turns_rad[n]), 5),
            gain_db=part.calibration.gain_db,
            phase_rad=part.calibration.phase_rad,
        )
        for n, part in enumerate(parts)
    )
    leaks_m = [part.leak_m for part in parts if part.leak_m is not None]
    _require_alike(channels, capture, one_path=len(leaks_m) in (0, len(parts)))
    # The channels saw one scene, so one doubt of each kind stands for them all.
    doubts = {
        as_notice(warning).code: warning
        for part in parts
        for warning in part.calibration.warnings
        if warning not in metadata.warnings
    }
    warnings = [*metadata.warnings, *doubts.values()]
    if azimuth_deg is None and leaks_m:
        warnings.append(calibrating.broadside_assumed())
    joined = replace(
        first,
        delay_samples=min(channel.delay_samples for channel in channels),
        snr_db=min(part.calibration.snr_db or 0 for part in parts),
        channels=channels,
    )
    if stays or leaks_m:
        at_m = first.range_m if stays else float(np.median(leaks_m))
        joined = _with_fixed_path(joined, capture, at_m)
    if doubt := standing_doubt(metadata.array, joined, metadata.radio):
        logger.warning("%s", calibrating.no_azimuth(reason=doubt))
    return replace(joined, warnings=tuple(warnings))


def _turns(capture: Capture, parts: Sequence[Measured]) -> ComplexArray:
    """Return the phasors that bring the channels' fits to one phase, frame by frame as they are."""
    fits, total = np.array([part.channel for part in parts]), np.zeros(len(parts), complex)
    for block in FrameStream.of(capture).blocks():
        matched = (block.received * block.sent[:, None].conj()).sum(axis=2)
        amplitudes = (matched * fits.conj()).sum(axis=2)
        total += amplitudes[:, 0].conj() @ amplitudes
    return np.asarray(np.exp(1j * np.angle(total)))


def _require_alike(channels: Sequence[Channel], capture: Capture, *, one_path: bool) -> None:
    """Refuse channels that seem to have measured different things."""
    waveform = capture.waveform
    levels_db = [channel.level_db for channel in channels]
    require(
        max(levels_db) - min(levels_db) <= _UNEVEN_DB,
        f"channel {np.argmin(levels_db)} lies {np.ptp(levels_db):.0f} dB under channel "
        f"{np.argmax(levels_db)}, as if it heard only crosstalk; check its cable and its antenna",
    )
    skew = float(np.ptp([channel.delay_samples for channel in channels]))
    gate = GATE_CELLS * waveform.fft_size / waveform.subcarriers
    require(
        skew <= (max(waveform.shortest_prefix / 4, gate) if one_path else gate),
        f"the channels' delays differ by {skew:.1f} samples, so they may have measured different "
        "paths; use cables of one length, and check that every antenna faces the reflector",
    )


def _with_fixed_path(calibration: Calibration, capture: Capture, range_m: float) -> Calibration:
    """Store how the channels see the path at this range, if that is steady enough to use."""
    metadata = replace(capture.metadata, calibration=calibration)
    calibrated = Capture(capture.path, metadata)
    ranges_m = (range_m + PROFILE_CELLS * capture.waveform.range_cell_m).round(4)
    profile = common_profile(sampled_profiles(calibrated.read, len(calibrated), ranges_m))
    real, imag = (tuple(map(tuple, p.round(6).tolist())) for p in (profile.real, profile.imag))
    trial = replace(calibration, fixed_path=FixedPath(tuple(ranges_m.tolist()), real, imag))
    found = retake_phases(metadata.array, trial, metadata.radio, calibrated.read, len(calibrated))
    return calibration if found.doubt else trial
