"""Clutter residue: what is left of a static path that drifts or sways, and passes for a mover.

Cancelling zero velocity removes a path's mean over the dwell. A change of its gain during the dwell
survives, as two lobes beside zero velocity. Their best fit is a target at under half a velocity
cell that is far weaker than the clutter at its range. A real mover that slow, away from clutter,
is not far weaker: it is itself what was cancelled at that range.
"""

from collections.abc import Sequence

from usrp_isac.radar.map import MapPeak, RangeDopplerMap
from usrp_isac.support.arrays import RealArray

# Residue has less than this share of the power that was cancelled at its range (−20 dB).
_MAX_RESIDUE_SHARE = 0.01
# Without noise, residue is placed within this many velocity cells of zero.
_MAX_RESIDUE_CELLS = 0.4
# Noise moves it further, by up to this many cells over the square root of its SNR.
_NOISE_SCATTER_CELLS = 1.5
# Residue is no point, so its sidelobes are higher than the detector expects of one. They reach
# this share of its power (−15 dB), within so many rows and columns of it.
_SIDELOBE_SHARE = 0.03
_SIDELOBE_ROWS = 8
_SIDELOBE_COLUMNS = 2


def without_residue(
    rd_map: RangeDopplerMap, peaks: Sequence[MapPeak], static: RealArray
) -> list[MapPeak]:
    """Return the peaks that are neither clutter residue nor one of its sidelobes.

    Args:
        rd_map: The map of a dwell from which zero velocity was cancelled.
        peaks: The peaks that were detected in it.
        static: The power at zero velocity before the cancelling, in the map's unit, shape
            (columns,).
    """
    residues = [peak for peak in peaks if _is_residue(peak, rd_map, static)]
    return [
        peak
        for peak in peaks
        if not any(peak is residue or _is_sidelobe(peak, residue) for residue in residues)
    ]


def _is_residue(peak: MapPeak, rd_map: RangeDopplerMap, static: RealArray) -> bool:
    """Return whether a peak is both very slow and far weaker than the clutter at its range."""
    scatter_cells = _NOISE_SCATTER_CELLS * (rd_map.noise_floor / peak.power) ** 0.5
    is_slow = abs(peak.row - rd_map.still_row) < _MAX_RESIDUE_CELLS + scatter_cells
    _, column = peak.cell
    return is_slow and bool(peak.power < _MAX_RESIDUE_SHARE * static[column])


def _is_sidelobe(peak: MapPeak, residue: MapPeak) -> bool:
    """Return whether a peak is near enough to some residue, and weak enough, to be its sidelobe."""
    return (
        abs(peak.row - residue.row) < _SIDELOBE_ROWS
        and abs(peak.column - residue.column) < _SIDELOBE_COLUMNS
        and peak.power < _SIDELOBE_SHARE * residue.power
    )
