"""The range-Doppler map, with all that is needed to read targets from it.

Rows are velocities and columns are ranges. Both axes are circular, as those of a DFT are. A look
is one complex map, such as that of one frame; the map's power is the mean over its looks.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from usrp_isac.errors import require
from usrp_isac.estimation.noise import noise_floor
from usrp_isac.ofdm.waveform import Waveform
from usrp_isac.radar.array.angle import Arrival
from usrp_isac.radar.geometry import Detection, Geometry
from usrp_isac.radar.point_spread import PointSpread
from usrp_isac.radar.refine.notch import behind_notch
from usrp_isac.radar.refine.trail import measure_trail
from usrp_isac.radar.sparse import SparseSpread
from usrp_isac.radar.windows import independent_spacing
from usrp_isac.support.arrays import BoolArray, ComplexArray, IntArray, RealArray, to_db

# The worst straddle loss, half a cell off on both axes without a window, leaves an amplitude of
# (2/π)² = 0.41. A loss beyond this limit comes from a wrong offset, and is not made up for.
_MIN_STRADDLE_AMPLITUDE = 0.35
# Predicted sidelobes are raised by 1 dB, for errors in a target's level and in its response.
_SIDELOBE_MARGIN = 1.12
# A target that crosses fewer range cells than this during the capture is a point.
_MIN_MIGRATION_CELLS = 0.5
# From this length on, a trail has no single peak to interpolate, and its centroid is used.
_MIN_TRAIL_CELLS = 1.5
# A trail is measured only if its peak is this many times the noise floor. The factor grows by
# (1 + this / looks), since with few looks single cells of noise would lengthen the trail.
_MIN_TRAIL_SNR = 4
# The fit beside the clutter notch takes this many main-lobe widths on each side of a peak.
_NOTCH_FIT_LOBES = 3
# The floor of a noiseless map, relative to its peak: under the rounding of single precision.
_LOWEST_FLOOR = 1e-18


@dataclass(frozen=True, eq=False)
class MapPeak:
    """A local maximum of a map, in cells and linear power.

    Attributes:
        cell: The row and the column in which it is strongest.
        row: Its fractional row.
        column: Its fractional column.
        power: The power that it would have in the middle of a cell, without straddle loss.
        smear: Its range migration during the capture, in cells; 0 for a point.
        weakening: Its power had static clutter not been cancelled, over `power`. It exceeds 1 for
            a target so slow that it lies partly in the notch at zero velocity.
        errors: The standard errors of `row` and `column`, once they are known.
        arrival: With an antenna array, its direction of arrival.
    """

    cell: tuple[int, int]
    row: float
    column: float
    power: float
    smear: float
    weakening: float = 1.0
    errors: tuple[float, float] | None = None
    arrival: Arrival | None = None


@dataclass(frozen=True, eq=False, repr=False)
class RangeDopplerMap:
    """A range-Doppler map. `power`, on the axes `velocity_mps` and `range_m`, is the map itself.

    Attributes:
        wide_power: `power`, with the few columns beyond the maximum range that a detector needs.
        cells: Returns the complex values at arrays of rows and columns, shape (looks, ...). It may
            give fewer looks than were averaged.
        geometry: The axes.
        noise_floor: The mean power where there is no target, also called the pedestal.
        looks: How many independent maps were averaged.
        window: The window's name.
        point_spread: The point-spread function along velocity, and that along range.
        duration_s: The time that the frames span.
        coherent: Whether they were transformed together, as one coherent processing interval
            (CPI), or dwell. Otherwise each frame is a look.
        notched: Whether static clutter was cancelled from that CPI, which leaves a notch at zero
            velocity.
        static_noise: The noise power per subcarrier in a static channel that was subtracted. It
            is the same in every look, so it gathers at zero velocity and does not average out.
        repeated_floor: If the sent frames repeat within a CPI, the floor that their data causes
            gathers in a few rows. This is its power there.
        interfered: Whether interference correlates the cells, so that training cells may by chance
            all lie under the noise floor.
        sparse: The two-dimensional point-spread function, if the known symbols are so sparse that
            each path has images at other ranges or velocities.
    """

    wide_power: RealArray
    cells: Callable[[IntArray, IntArray], ComplexArray]
    geometry: Geometry
    noise_floor: float
    looks: float
    window: str
    point_spread: tuple[PointSpread, PointSpread]
    duration_s: float
    coherent: bool = False
    notched: bool = False
    static_noise: float = 0.0
    repeated_floor: float = 0.0
    interfered: bool = False
    sparse: SparseSpread | None = None

    def __repr__(self) -> str:
        rows, columns = self.power.shape
        return f"<RangeDopplerMap: {rows} velocities × {columns} ranges, {self.looks:g} looks>"

    @property
    def power(self) -> RealArray:
        """Linear power, shape (velocities, ranges)."""
        return self.wide_power[:, : self.geometry.columns]

    @property
    def waveform(self) -> Waveform:
        """The OFDM numerology."""
        return self.geometry.waveform

    @property
    def range_m(self) -> RealArray:
        """Each column's range."""
        return self.geometry.range_m

    @property
    def velocity_mps(self) -> RealArray:
        """Each row's range rate: positive moves away."""
        return self.geometry.velocity_mps

    @property
    def still_row(self) -> int:
        """The row of zero velocity."""
        return len(self.wide_power) // 2

    @property
    def unambiguous(self) -> tuple[float, float]:
        """The unambiguous range in m, and the unambiguous speed either way in m/s."""
        velocity_cells = float(len(self.wide_power))
        range_cells = float(self.waveform.subcarriers)
        if self.sparse:
            velocity_cells = min(velocity_cells, self.sparse.velocity_cells)
            range_cells = min(range_cells, self.sparse.range_cells)
        range_m = range_cells * self.waveform.range_cell_m
        speed_mps = velocity_cells / 2 * self.geometry.velocity_cell_mps
        return range_m, speed_mps

    def is_unambiguous(self, rows: IntArray, columns: IntArray) -> BoolArray:
        """Return which cells lie in the region that holds each path once, and no strong image."""
        if self.sparse is None:
            return np.ones(np.broadcast(rows, columns).shape, bool)
        first_cell = self.geometry.first_cell
        return self.sparse.is_unambiguous(rows - self.still_row, columns + first_cell, first_cell)

    def strongest_cell(self) -> tuple[int, int]:
        """Return the row and the column of the greatest power in the unambiguous region."""
        levels = self.power
        if self.sparse:
            rows = np.arange(levels.shape[0])[:, None]
            columns = np.arange(levels.shape[1])[None]
            levels = levels * self.is_unambiguous(rows, columns)
        row = int(levels.max(axis=1).argmax())
        return row, int(levels[row].argmax())

    def describe(self, peak: MapPeak) -> Detection:
        """Return a peak in metres, metres per second and decibels over the noise floor."""
        range_cell_m = self.waveform.range_cell_m
        velocity_cell_mps = self.geometry.velocity_cell_mps
        has_velocity = self.sparse is None or self.sparse.velocity_cells > 0
        velocity_cells = peak.row - self.still_row if has_velocity else 0
        return Detection(
            range_m=(peak.column + self.geometry.first_cell) * range_cell_m,
            velocity_mps=velocity_cells * velocity_cell_mps,
            snr_db=float(to_db(peak.power / self.noise_floor)),
            azimuth_deg=peak.arrival.azimuth_deg if peak.arrival else None,
            range_error_m=peak.errors[1] * range_cell_m if peak.errors else None,
            velocity_error_mps=peak.errors[0] * velocity_cell_mps if peak.errors else None,
            azimuth_error_deg=peak.arrival.error_deg if peak.arrival else None,
        )

    def peaks(self, rows: IntArray, columns: IntArray) -> list[MapPeak]:
        """Return the peaks whose strongest cells are given, each placed between cells.

        Position comes from three complex cells along each axis (`PointSpread.offsets`), and the
        power is corrected for the straddle loss there. A target that migrates in range is placed at
        the centroid of its trail, and one beside the clutter notch by a fit that allows for it.

        A map that ends at a maximum range lacks the cell before its first column, well below zero
        range. A peak in that column is placed only roughly.

        Args:
            rows: The peaks' rows, shape (peaks,).
            columns: Their columns.
        """
        height, width = self.wide_power.shape
        velocity_psf, range_psf = self.point_spread
        steps = np.arange(-1, 2)[:, None]
        row_offsets = velocity_psf.offsets(self.cells((rows + steps) % height, columns))
        column_offsets = range_psf.offsets(self.cells(rows, (columns + steps) % width))
        straddle = velocity_psf.straddle(row_offsets) * range_psf.straddle(column_offsets)
        powers = self.wide_power[rows, columns] / np.maximum(straddle, _MIN_STRADDLE_AMPLITUDE) ** 2

        peaks = []
        for index, cell in enumerate(zip(rows.tolist(), columns.tolist(), strict=True)):
            row = cell[0] + float(row_offsets[index])
            column = cell[1] + float(column_offsets[index])
            peak = self._with_migration(MapPeak(cell, row, column, float(powers[index]), smear=0.0))
            peaks.append(self._with_notch(peak) if self.notched else peak)
        return peaks

    def sidelobes(
        self, source: MapPeak, rows: IntArray, columns: IntArray, *, doubt: float
    ) -> RealArray:
        """Return an upper bound on the amplitude that a target gives in some cells, shape (cells,).

        The bound is √power · |W_velocity| · |W_range|, with each point-spread function W at its
        greatest over the positions that the target may have had.

        Args:
            source: The target.
            rows: The cells' rows, shape (cells,).
            columns: Their columns.
            doubt: How many cells the target's true position may be from its estimate.
        """
        velocity_psf, range_psf = self.point_spread
        # In a CPI, a range cell that holds a target for 1/n of the time widens its Doppler n-fold.
        doppler_spread = source.smear if self.coherent else 0
        along_velocity = velocity_psf.bound(rows - source.row, doubt + doppler_spread)
        along_range = range_psf.bound(columns - source.column, doubt + source.smear / 2)
        if self.notched:
            # What was cancelled of the target acts as a second, negative one at zero velocity.
            cancelled = velocity_psf.bound(np.array([self.still_row - source.row]), doubt)
            from_notch = cancelled * velocity_psf.amplitude(rows - self.still_row)
            along_velocity = along_velocity + from_notch
        response = along_velocity * along_range

        if self.sparse:
            images = self.sparse.bound((source.row, source.column), rows, columns, doubt)
            if self.notched:
                notch = (self.still_row, source.column)
                images = images + cancelled * self.sparse.bound(notch, rows, columns, doubt)
            response = np.maximum(response, images)

        # A trail of n cells is n times weaker than the point that leaves it, or n² times in a CPI,
        # but has that point's sidelobes.
        migration_loss = max(source.smear, 1) ** (2 if self.coherent else 1)
        point_power = source.power * source.weakening * migration_loss
        return np.asarray(_SIDELOBE_MARGIN * point_power**0.5 * response)

    def _with_migration(self, peak: MapPeak) -> MapPeak:
        """Return a peak with its range migration, and at the centroid of its trail if it has one.

        The velocity says how long the trail can be. Its length is still measured, since a carrier
        frequency offset looks like a velocity and causes no migration.
        """
        speed_cells = abs(peak.row - self.still_row)
        expected_cells = speed_cells * float(self.geometry.migration(self.duration_s))
        cell_power = float(self.wide_power[peak.cell])
        weakest = _MIN_TRAIL_SNR * self.noise_floor * (1 + _MIN_TRAIL_SNR / self.looks)
        if expected_cells < _MIN_MIGRATION_CELLS or cell_power <= weakest:
            return peak

        row, column = peak.cell
        reach = min(round(expected_cells) + 1, (self.wide_power.shape[1] - 1) // 2)
        trail = measure_trail(self.wide_power[row], column, reach, self.noise_floor)
        smear = min(expected_cells, float(trail.length))
        if smear <= _MIN_TRAIL_CELLS:
            return replace(peak, smear=smear)
        return replace(peak, column=column + trail.centroid, power=cell_power, smear=smear)

    def _with_notch(self, peak: MapPeak) -> MapPeak:
        """Return a peak whose main lobe reaches the notch at zero velocity, with its true row."""
        row, column = peak.cell
        lobe_cells = independent_spacing(self.window)
        fit_cells = _NOTCH_FIT_LOBES * lobe_cells
        has_room = len(self.wide_power) > 2 * (lobe_cells + fit_cells)
        if abs(row - self.still_row) > lobe_cells or not has_room:
            return peak

        velocity_psf, range_psf = self.point_spread
        rows = row + np.arange(-fit_cells, fit_cells + 1)
        values = self.cells(rows, np.array(column))
        velocity_cells, uncancelled = behind_notch(
            velocity_psf, rows - self.still_row, values, self.noise_floor
        )
        straddle = float(range_psf.amplitude(np.array(peak.column - column)))
        uncancelled /= max(straddle, _MIN_STRADDLE_AMPLITUDE) ** 2
        level = min(peak.power, uncancelled)
        if level == 0:
            return peak
        fitted_row = self.still_row + velocity_cells
        return replace(peak, row=fitted_row, power=level, weakening=uncancelled / level)


def floor_of(power_map: RealArray, looks: float) -> float:
    """Return a map's noise floor, from its median. It is positive even for a noiseless map.

    Args:
        power_map: Linear powers, of any shape.
        looks: How many independent maps were averaged, which sets the median's ratio to the mean.
    """
    strongest = float(power_map.max())
    require(
        math.isfinite(strongest),
        "the map's power holds NaN or infinity, as when the reciprocal filter divides by sent "
        "symbols that are nearly zero; set unused elements to exactly zero",
    )
    return max(noise_floor(power_map, looks=looks), _LOWEST_FLOOR * strongest, 1e-300)
