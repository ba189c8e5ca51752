"""A map, with what is needed to read targets from it."""

from dataclasses import dataclass, replace

import numpy as np

from usrp_isac.radar.point_spread import Spread
from usrp_isac.radar.windows import independent_spacing
from usrp_isac.support.arrays import ComplexArray, IntArray, RealArray

# A target that crosses less than this many range cells is a point.
_LEAST_WALK = 0.5
# 1 dB, for the error in a target's level and in its response.
_MARGIN = 1.12


@dataclass(frozen=True, eq=False)
class Point:
    """A target in the map's own units.

    Attributes:
        cell: The row and column in which it is strongest.
        row: Its position between rows.
        column: Its position between columns.
        power: What it would give in the middle of a cell.
        smear: How many range cells it crosses.
        weakening: The factor by which cancelling zero velocity has lowered that power.
    """

    cell: tuple[int, int]
    row: float
    column: float
    power: float
    smear: float
    weakening: float = 1.0


@dataclass(frozen=True, eq=False)
class Chart:
    """A map and how it was made. Zero velocity is in the middle row.

    Attributes:
        power: Shape (velocities, ranges).
        spectra: The complex maps of some of its looks, shape (looks, velocities, ranges).
        pedestal: The mean power of its floor.
        looks: How many independent maps were averaged.
        window: The window's name.
        spreads: A point's response along velocity and along range.
        walk: The range cells that a target crosses during the capture, for one cell of velocity.
        coherent: Whether it is of one dwell.
        notched: Whether zero velocity was cancelled from that dwell.
        static_noise: The error in a subcarrier of a subtracted channel, which every look shares.
        repeated_floor: The level of the ridges in which a dwell gathers repeated data's floor.
    """

    power: RealArray
    spectra: ComplexArray
    pedestal: float
    looks: float
    window: str
    spreads: tuple[Spread, Spread]
    walk: float
    coherent: bool = False
    notched: bool = False
    static_noise: float = 0.0
    repeated_floor: float = 0.0

    @property
    def still_row(self) -> int:
        """The row of zero velocity."""
        return len(self.power) // 2

    def points(self, rows: IntArray, columns: IntArray) -> list[Point]:
        """Return the targets whose strongest cells these are."""
        height, width = self.power.shape
        steps = np.arange(-1, 2)[:, None]
        down = self.spreads[0].offsets(self.spectra[:, (rows + steps) % height, columns])
        across = self.spreads[1].offsets(self.spectra[:, rows, (columns + steps) % width])
        seen = self.spreads[0].amplitude(down) * self.spreads[1].amplitude(across)
        powers = self.power[rows, columns] / np.maximum(seen, 0.35) ** 2
        points = [
            self._point((int(row), int(column)), float(row + dv), float(column + dr), float(level))
            for row, column, dv, dr, level in zip(rows, columns, down, across, powers, strict=True)
        ]
        return [self._past_notch(point) for point in points] if self.notched else points

    def sidelobes(
        self, source: Point, rows: IntArray, columns: IntArray, *, doubt: float
    ) -> RealArray:
        """Return the most amplitude that a target, placed within `doubt` cells, gives in these."""
        velocity, distance = self.spreads
        # In a dwell, a cell that holds a target for part of the time resolves its velocity less.
        along = velocity.bound(rows - source.row, doubt + source.smear * self.coherent)
        if self.notched:
            cancelled = velocity.bound(np.array([self.still_row - source.row]), doubt)
            along = along + cancelled * velocity.amplitude(rows - self.still_row)
        across = distance.bound(columns - source.column, doubt + source.smear / 2)
        # A trail is weaker than the point that leaves it, but has that point's sidelobes.
        undiminished = source.power * source.weakening * max(source.smear, 1) ** (1 + self.coherent)
        return np.asarray(_MARGIN * undiminished**0.5 * along * across)

    def _past_notch(self, point: Point) -> Point:
        """Place again a target whose main lobe reaches the cancelled zero velocity."""
        reach, (row, column) = independent_spacing(self.window), point.cell
        if abs(row - self.still_row) > reach or len(self.power) <= 8 * reach:
            return point
        rows = row + np.arange(-3 * reach, 3 * reach + 1)
        position, full = self.spreads[0].behind_notch(
            rows - self.still_row, self.spectra[0, rows, column]
        )
        full /= max(float(self.spreads[1].amplitude(np.array(point.column - column))), 0.35) ** 2
        level = min(point.power, full)
        return replace(point, row=self.still_row + position, power=level, weakening=full / level)

    def _point(self, cell: tuple[int, int], row: float, column: float, level: float) -> Point:
        """Place a fast target in the middle of its trail, where it was at the capture's middle."""
        walk = abs(row - self.still_row) * self.walk
        if walk < _LEAST_WALK or self.power[cell] < 4 * self.pedestal * (1 + 4 / self.looks):
            return Point(cell, row, column, level, smear=0.0)
        reach = min(round(walk) + 1, (self.power.shape[1] - 1) // 2)
        steps = np.arange(-reach, reach + 1)
        trail = self.power[cell[0]].take(cell[1] + steps, mode="wrap") - self.pedestal
        # The trail is measured, since a carrier offset passes for velocity and leaves none.
        faint = np.cumsum(trail < trail[reach] / 16)
        inside = (faint == faint[reach]) & (trail >= trail[reach] / 16)
        smear = min(walk, float(inside.sum()))
        if smear > 1.5:
            column = cell[1] + float(np.average(steps[inside], weights=trail[inside]))
            level = float(self.power[cell])
        return Point(cell, row, column, level, smear)
