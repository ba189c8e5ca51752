"""What is left of a static path that drifts or sways, which passes for a very slow mover.

A change of its gain during a dwell survives the cancelling, as two lobes beside zero velocity.
Their best fit is a target at under half a velocity cell, far weaker than what was cancelled at its
range. A real mover that slow, away from clutter, is not: it was itself what was cancelled.
"""

from collections.abc import Sequence

from usrp_isac.radar.map import MapPeak, RangeDopplerMap
from usrp_isac.support.arrays import RealArray

_FAR_WEAKER = 0.01
# In velocity cells: the least speed beside clutter, and what noise adds to it at an SNR of 1.
_SLOWEST, _SCATTER = 0.4, 1.5
# Residue has higher sidelobes than a point has: up to this share, within so many cells.
_SIDELOBES, _ROWS, _COLUMNS = 0.03, 8, 2


def without_residue(
    rd_map: RangeDopplerMap, peaks: Sequence[MapPeak], static: RealArray
) -> list[MapPeak]:
    """Return the peaks that are neither residue nor its sidelobes.

    Args:
        rd_map: A dwell from which zero velocity was cancelled.
        peaks: Its detections.
        static: The power that each column had at zero velocity before.
    """

    def is_residue(peak: MapPeak) -> bool:
        slowest = _SLOWEST + _SCATTER * (rd_map.noise_floor / peak.power) ** 0.5
        is_slow = abs(peak.row - rd_map.still_row) < slowest
        return is_slow and bool(peak.power < _FAR_WEAKER * static[peak.cell[1]])

    def is_beside(peak: MapPeak, source: MapPeak) -> bool:
        is_near = abs(peak.row - source.row) < _ROWS and abs(peak.column - source.column) < _COLUMNS
        return peak is source or (is_near and peak.power < _SIDELOBES * source.power)

    residues = list(filter(is_residue, peaks))
    return [peak for peak in peaks if not any(is_beside(peak, each) for each in residues)]
