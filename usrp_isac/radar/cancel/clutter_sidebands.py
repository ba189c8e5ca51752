"""Telling what a wandering static path leaves after clutter cancelling from a real mover.

A static path A whose phase wanders by φ(t) is about A·(1 + jφ). Cancelling removes A, and leaves
the modulation's sidebands at the path's range. Two things tell them from a mover:

- φ is real, so its spectrum is symmetric about zero Doppler, and sidebands come in equal pairs. So
  they do for a wandering level, and for any steady drift. A mover leaves the mirrored cell empty.
- A wander is slow, so its sidebands fall quickly with their velocity. This keeps two movers that
  pass a wall in opposite directions.

A mover that is slower than about half a velocity cell also has two lobes once zero velocity is
cancelled. So it is taken for a sideband while it shares a range cell with a much stronger path.
"""

from usrp_isac.radar.map import MapPeak, RangeDopplerMap
from usrp_isac.support.arrays import RealArray

# Sidebands with this share of their path's power take a wander of 0.14 rad rms within one dwell.
_STRONGEST_SHARE = 0.01
# Beyond this many velocity cells, that limit falls by 12 dB an octave. So does the spectrum of an
# oscillator whose frequency walks at random.
_CORNER_CELLS = 0.5
# Noise seldom makes one of two equal sidebands 6 dB weaker, if the other is detected.
_LEAST_MIRROR = 0.25


def is_sideband(rd_map: RangeDopplerMap, peak: MapPeak, clutter: RealArray) -> bool:
    """Return whether a peak lies at a far stronger static path, with a twin of opposite velocity.

    Args:
        rd_map: A map from which the static paths were cancelled.
        peak: One of its detections.
        clutter: The power that each of its columns had at zero velocity before, shape (ranges,).
    """
    row, column = peak.cell
    powers = rd_map.wide_power[:, column]
    mirrored = powers[(2 * rd_map.still_row - row) % len(powers)]
    cells = max(abs(peak.row - rd_map.still_row), _CORNER_CELLS)
    strongest = clutter[column] * _STRONGEST_SHARE * (_CORNER_CELLS / cells) ** 4
    return bool(powers[row] < strongest and mirrored > _LEAST_MIRROR * powers[row])
