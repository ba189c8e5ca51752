"""The range-Doppler map, with all that is needed to read targets from it."""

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
from usrp_isac.radar.sparse import SparseSpread
from usrp_isac.radar.windows import independent_spacing
from usrp_isac.support.arrays import BoolArray, ComplexArray, IntArray, RealArray, to_db

# A target that crosses less than this many range cells is a point.
_LEAST_MIGRATION = 0.5
# 1 dB, for the error in a target's level and in its response.
_MARGIN = 1.12


@dataclass(frozen=True, eq=False)
class MapPeak:
    """A local maximum, in the map's own units.

    Attributes:
        cell: The row and column in which it is strongest.
        row: Its position between rows.
        column: Its position between columns.
        power: What it would give in the middle of a cell, without straddle loss.
        smear: Its range migration during the capture, in cells.
        weakening: The factor by which cancelling zero velocity has lowered that power.
        errors: The standard errors of its row and its column, once they are known.
        arrival: With an array, the plane wave that it is.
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
        cells: Returns the complex values at rows and columns, for some of its looks.
        geometry: Its axes.
        noise_floor: The mean power where there is no target: the pedestal.
        looks: How many independent maps were averaged.
        window: The window's name.
        point_spread: The point-spread function along velocity, and along range.
        duration_s: The time that its frames span.
        coherent: Whether they are one dwell, or coherent processing interval (CPI).
        notched: Whether zero velocity was cancelled from that dwell.
        static_noise: The error in a subcarrier of a subtracted channel, which every look shares.
        repeated_floor: The level of the ridges in which a dwell gathers repeated data's floor.
        interfered: Whether interference correlates its cells, so that few training cells count.
        sparse: The two-dimensional point-spread function, if the reference has images.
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
        """The numerology."""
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
        """The range, and the speed either way, beyond which a path is taken for its image."""
        rows, columns = float(len(self.wide_power)), float(self.waveform.subcarriers)
        if self.sparse:
            rows = min(rows, self.sparse.velocity_cells)
            columns = min(columns, self.sparse.range_cells)
        return columns * self.waveform.range_cell_m, rows / 2 * self.geometry.velocity_cell_mps

    def is_unambiguous(self, rows: IntArray, columns: IntArray) -> BoolArray:
        """Return which cells can hold a path itself, and not just the image of one."""
        if self.sparse is None:
            return np.ones(np.broadcast(rows, columns).shape, bool)
        first = self.geometry.first_cell
        return self.sparse.is_unambiguous(rows - self.still_row, columns + first, first)

    def strongest_cell(self) -> tuple[int, int]:
        """Return the row and the column of the greatest power that is no image."""
        levels = self.power
        if self.sparse:
            rows, columns = np.arange(len(levels))[:, None], np.arange(levels.shape[1])[None]
            levels = levels * self.is_unambiguous(rows, columns)
        row = int(levels.max(axis=1).argmax())
        return row, int(levels[row].argmax())

    def describe(self, peak: MapPeak) -> Detection:
        """Return a peak in SI units."""
        geometry = self.geometry
        range_cells, velocity_cells = peak.column + geometry.first_cell, peak.row - self.still_row
        if self.sparse and not self.sparse.velocity_cells:
            velocity_cells = 0
        return Detection(
            range_cells * self.waveform.range_cell_m,
            velocity_cells * geometry.velocity_cell_mps,
            float(to_db(peak.power / self.noise_floor)),
            azimuth_deg=peak.arrival.azimuth_deg if peak.arrival else None,
            range_error_m=peak.errors[1] * self.waveform.range_cell_m if peak.errors else None,
            velocity_error_mps=peak.errors[0] * geometry.velocity_cell_mps if peak.errors else None,
            azimuth_error_deg=peak.arrival.error_deg if peak.arrival else None,
        )

    def peaks(self, rows: IntArray, columns: IntArray) -> list[MapPeak]:
        """Return the peaks whose strongest cells these are, placed between cells."""
        (height, width), (velocity, distance) = self.wide_power.shape, self.point_spread
        steps = np.arange(-1, 2)[:, None]
        down = velocity.offsets(self.cells((rows + steps) % height, columns))
        across = distance.offsets(self.cells(rows, (columns + steps) % width))
        seen = velocity.straddle(down) * distance.straddle(across)
        powers = self.wide_power[rows, columns] / np.maximum(seen, 0.35) ** 2
        peaks = [
            self._peak((int(row), int(column)), float(row + dv), float(column + dr), float(level))
            for row, column, dv, dr, level in zip(rows, columns, down, across, powers, strict=True)
        ]
        return [self._past_notch(peak) for peak in peaks] if self.notched else peaks

    def sidelobes(
        self, source: MapPeak, rows: IntArray, columns: IntArray, *, doubt: float
    ) -> RealArray:
        """Return the most amplitude that a target, placed within `doubt` cells, gives in these."""
        velocity, distance = self.point_spread
        # In a dwell, a cell that holds a target for part of the time resolves its velocity less.
        along = velocity.bound(rows - source.row, doubt + source.smear * self.coherent)
        if self.notched:
            cancelled = velocity.bound(np.array([self.still_row - source.row]), doubt)
            along = along + cancelled * velocity.amplitude(rows - self.still_row)
        across = distance.bound(columns - source.column, doubt + source.smear / 2)
        response = along * across
        if self.sparse:
            images = self.sparse.bound((source.row, source.column), rows, columns, doubt)
            if self.notched:
                still = self.still_row, source.column
                images = images + cancelled * self.sparse.bound(still, rows, columns, doubt)
            response = np.maximum(response, images)
        # A trail is weaker than the point that leaves it, but has that point's sidelobes.
        undiminished = source.power * source.weakening * max(source.smear, 1) ** (1 + self.coherent)
        return np.asarray(_MARGIN * undiminished**0.5 * response)

    def _past_notch(self, peak: MapPeak) -> MapPeak:
        """Place again a target whose main lobe reaches the cancelled zero velocity."""
        reach, (row, column) = independent_spacing(self.window), peak.cell
        if abs(row - self.still_row) > reach or len(self.wide_power) <= 8 * reach:
            return peak
        rows = row + np.arange(-3 * reach, 3 * reach + 1)
        seen = self.cells(rows, np.array(column))
        position, full = behind_notch(
            self.point_spread[0], rows - self.still_row, seen, self.noise_floor
        )
        full /= (
            max(float(self.point_spread[1].amplitude(np.array(peak.column - column))), 0.35) ** 2
        )
        if not (level := min(peak.power, full)):
            return peak
        return replace(peak, row=self.still_row + position, power=level, weakening=full / level)

    def _peak(self, cell: tuple[int, int], row: float, column: float, level: float) -> MapPeak:
        """Place a target that migrates in range at the middle of the trail that it leaves."""
        migration = abs(row - self.still_row) * float(self.geometry.migration(self.duration_s))
        if migration < _LEAST_MIGRATION or self.wide_power[cell] <= 4 * self.noise_floor * (
            1 + 4 / self.looks
        ):
            return MapPeak(cell, row, column, level, smear=0.0)
        reach = min(round(migration) + 1, (self.wide_power.shape[1] - 1) // 2)
        steps = np.arange(-reach, reach + 1)
        trail = self.wide_power[cell[0]].take(cell[1] + steps, mode="wrap") - self.noise_floor
        # The trail is measured, since a carrier offset passes for velocity and leaves none.
        faint = np.cumsum(trail < trail[reach] / 16)
        inside = (faint == faint[reach]) & (trail >= trail[reach] / 16)
        smear = min(migration, float(inside.sum()))
        if smear > 1.5:
            column = cell[1] + float(np.average(steps[inside], weights=trail[inside]))
            level = float(self.wide_power[cell])
        return MapPeak(cell, row, column, level, smear)


def floor_of(power_map: RealArray, looks: float) -> float:
    """Return a map's noise floor, which for a noiseless one is single precision's rounding."""
    require(
        math.isfinite(strongest := float(power_map.max())),
        "the map's power holds NaN or infinity, as when the reciprocal filter divides by sent "
        "symbols that are nearly zero; set unused elements to exactly zero",
    )
    return max(noise_floor(power_map, looks=looks), 1e-18 * strongest, 1e-300)
