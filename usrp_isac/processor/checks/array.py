"""Checks of the azimuths that several receive channels give."""

import math
from collections.abc import Iterator

from usrp_isac.notices import Notice, processing
from usrp_isac.processor.cpi import Cpi

# A lobe this high is within 0.5 dB of the main one, so errors of calibration decide between them.
_HIGH_LOBE = 0.89
# Antennas hear little from further round than this.
_FIELD_DEG = 80
# Phase errors of 13° rms leave this share of an echo unexplained.
_MOST_MISFIT = 0.05


def withheld_azimuth(cpi: Cpi) -> Iterator[Notice]:
    """Find several channels that give no azimuth, and say why."""
    if len(cpi.frames.channels()) > 1 and cpi.array is None:
        unknown = "the antennas' positions are not known; give positions_m"
        yield processing.azimuth_withheld(reason=cpi.frames.timing.phase_doubt or unknown)


def grating_lobes(cpi: Cpi) -> Iterator[Notice]:
    """Find antennas so far apart that two azimuths within their field look alike."""
    if array := cpi.array:
        # A lobe that lies Δ from the main one in sin θ leaves ±Δ/2 unambiguous.
        reach_deg = math.degrees(math.asin(min(array.grating_lobe(_HIGH_LOBE) / 2, 1)))
        if reach_deg < _FIELD_DEG:
            yield processing.grating_lobes(reach_deg=reach_deg, wavelength_m=array.wavelength_m)


def long_array(cpi: Cpi) -> Iterator[Notice]:
    """Find an array that is longer than a range cell, for which the narrowband model fails."""
    if array := cpi.array:
        length_m = float(max(array.positions_m) - min(array.positions_m))
        if length_m > cpi.frames.timing.waveform.range_cell_m:
            yield processing.array_too_long(length_m=length_m)


def no_plane_wave(cpi: Cpi) -> Iterator[Notice]:
    """Find a target whose phases along the array fit no plane wave."""
    best = cpi.best
    target = best.target
    if target and target.arrival and target.arrival.misfit > _MOST_MISFIT:
        range_m = best.map.describe(target).range_m
        yield processing.no_plane_wave(range_m=range_m, share=target.arrival.misfit)
