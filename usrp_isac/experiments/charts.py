"""The data behind a line chart, which sets theory beside simulation."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from usrp_isac.support.arrays import RealArray


@dataclass(frozen=True, eq=False)
class Curve:
    """A line of theory, with markers where it was simulated.

    Attributes:
        label: What the legend calls it.
        x: The abscissae.
        theory: The closed form at each.
        simulated: The Monte Carlo estimate, NaN where there is none.
        interval: The estimate's 95% confidence limits, shape (2, len(x)).
        filter_name: Sets its colour; None for black.
        variant: Sets its line style and its marker.
    """

    label: str
    x: RealArray
    theory: RealArray
    simulated: RealArray | None = None
    interval: RealArray | None = None
    filter_name: str | None = None
    variant: int = 0


@dataclass(frozen=True, eq=False)
class Panel:
    """One pair of axes.

    Attributes:
        title: What stands above it.
        y_label: The ordinate, with its unit.
        curves: What it shows.
        marks: Values of x to point out, by their labels.
        detail: A range of the ordinate to show again, magnified.
    """

    title: str
    y_label: str
    curves: Sequence[Curve]
    marks: Mapping[str, float] = field(default_factory=dict)
    detail: tuple[float, float] | None = None


@dataclass(frozen=True, eq=False)
class Chart:
    """Panels side by side, which share an abscissa and a legend."""

    x_label: str
    panels: Sequence[Panel]
