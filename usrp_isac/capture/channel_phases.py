"""Whether the phases between receive channels can be trusted, and taking them again.

Most radios give each channel a new phase at each tuning, so a calibration's phases are stale by the
time of a capture. They are taken again from its fixed path, or else the azimuth is withheld.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from usrp_isac.capture.array import Array
from usrp_isac.capture.calibration import Calibration, changed_settings
from usrp_isac.estimation.fixed_path import compare, range_profiles
from usrp_isac.ofdm.frames import FrameBlock
from usrp_isac.support.arrays import ComplexArray, RealArray, evenly_spaced

_FRAMES = 16
# Each of these is an error of about a tenth in the path's complex amplitude.
_MISFIT_DB, _LEVEL_DB, _DRIFT_RAD = -20.0, 0.9, 0.1
# These change the channels' phases, but not the fixed path's.
_RETUNED = {"channel_phases", "rx.gain_db"}

Read = Callable[[Sequence[int]], FrameBlock]


class Phases(NamedTuple):
    """Each channel's turn since the calibration, if it was measured, or why that is not known."""

    turns_rad: RealArray | None = None
    doubt: str = ""


def standing_doubt(
    array: Array | None, calibration: Calibration | None, settings: dict[str, Any]
) -> str:
    """Return why no capture of a radio with these settings can give an azimuth, if none can."""
    if array is None or len(array) == 1:
        return ""
    if calibration is None or not calibration.channels:
        if settings.get("channel_phases", "matched") == "matched":
            return ""
        return (
            "the phases between the channels are not calibrated; run `usrp-isac calibrate` with "
            "this array, and name its file in the configuration"
        )
    if array.positions_m != tuple(channel.position_m for channel in calibration.channels):
        return "the calibration was made with the antennas in other positions; calibrate again"
    changes = changed_settings(calibration, settings)
    if lasting := [text for key, text in changes.items() if key not in {*_RETUNED, "tx.gain_db"}]:
        return f"the phases were calibrated with other settings ({lasting[0]}); calibrate again"
    if calibration.fixed_path or _repeats(array, calibration, settings):
        return ""
    return (
        "the phases between the channels change at each tuning, and the calibration has no fixed "
        "path to take them from again; calibrate on a reflector, with the leak from TX to RX in "
        "sight, or set array.repeatable_phases if this radio keeps its phases"
    )


def retake_phases(
    array: Array | None,
    calibration: Calibration | None,
    settings: dict[str, Any],
    read: Read,
    frames: int,
) -> Phases:
    """Return the channels' phases in so many frames, which `read` gives calibrated."""
    doubt = standing_doubt(array, calibration, settings)
    if doubt or not (array and calibration and (path := calibration.fixed_path) and frames):
        return Phases(doubt=doubt)
    repeats = _repeats(array, calibration, settings)
    if repeats and settings.get("channel_phases") != "random":
        return Phases()
    found = compare(sampled_profiles(read, frames, np.array(path.ranges_m)), path.profile)
    if found.misfit_db > _MISFIT_DB:
        change = f"is too weak or has changed its shape (a misfit of {found.misfit_db:.0f} dB)"
    elif found.level_db > _LEVEL_DB:
        change = f"has changed by {found.level_db:.1f} dB between two channels"
    elif found.drift_rad > _DRIFT_RAD:
        change = f"gives phases that vary by {math.degrees(found.drift_rad):.0f}° in the capture"
    else:
        return Phases(found.phases_rad)
    doubt = (
        f"the fixed path at {np.mean(path.ranges_m):.1f} m, from which the channels' phases are "
        f"taken, {change}; check the cables, keep clear of the antennas, or calibrate again"
    )
    return Phases(doubt="" if repeats else doubt)


def sampled_profiles(read: Read, frames: int, ranges_m: RealArray) -> ComplexArray:
    """Return the `range_profiles` of a few frames, spread evenly over so many."""
    numbers = evenly_spaced(frames, min(frames, _FRAMES))
    return np.concatenate([range_profiles(read([number]), ranges_m) for number in numbers])


def _repeats(array: Array, calibration: Calibration, settings: dict[str, Any]) -> bool:
    """Return whether the user or the radio vouches for the phases that the calibration found."""
    vouched = array.repeatable_phases or settings.get("channel_phases") != "random"
    return vouched and not _RETUNED & changed_settings(calibration, settings).keys()
