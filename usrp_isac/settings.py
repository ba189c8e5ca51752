"""The options that decide how frames are processed, each declared once.

A field of `Settings` is also a flag of every command that processes, a key of a configuration's
`processing` section, and a keyword of `process_capture`. The command line reads this module to
print `--help`, so whatever needs numpy is imported only where a value is checked.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from usrp_isac.errors import require, require_between
from usrp_isac.support.option import Option, declarations

if TYPE_CHECKING:
    from usrp_isac.ofdm.waveform import Waveform
    from usrp_isac.radar.cfar import Detector

# In the order of `--help`. A `view` adds to the saved files, and leaves the map as it is.
TOPICS = ("site", "map", "detector", "cross-section", "view")
# The leak is fitted with paths in every range cell, and the cost grows faster than their number.
_MOST_LEAK_CELLS = 128


def _known_filters(names: Any) -> tuple[str, ...]:
    from usrp_isac.ofdm.filters import filter_names

    return filter_names(names)


def _known_window(name: str) -> str:
    from usrp_isac.radar.windows import window_weights

    window_weights(name, 1)
    return name


def _positive_range(range_m: float) -> float:
    from usrp_isac.radar.range_doppler import check_max_range

    check_max_range(range_m)
    return range_m


def _unambiguous_range_m(waveform: "Waveform") -> float:
    return waveform.subcarriers * waveform.range_cell_m


def _farthest_leak_m(waveform: "Waveform") -> float:
    """Return how far the leak may reach: over a quarter of the range cells, up to a limit."""
    cells = min(waveform.subcarriers / 4, _MOST_LEAK_CELLS)
    return round(cells * waveform.range_cell_m, 1)


@dataclass(frozen=True)
class Settings:
    """The options of `process_capture`, checked and in lower case. The defaults are the paper's.

    The order of the fields is that of the positional arguments, so a new option goes last.
    """

    filters: tuple[str, ...] = Option(
        "--filter",
        "mf|rf|wf",
        help="The filters, any of mf, rf and wf; all three by default.",
        topic="map",
        check=_known_filters,
    ).with_default(("mf", "rf", "wf"))

    snr_db: float | None = Option(
        "--snr-db",
        "X",
        help="SNR_in in dB for the Wiener filter, in place of the estimate.",
        topic="map",
        noun="the SNR in dB",
        limits=(-100, 200),
    ).with_default(None)

    window: str = Option(
        "--window",
        "NAME",
        help="The taper on both axes: none (default), hann, hamming, blackman or blackmanharris.",
        topic="map",
        check=_known_window,
    ).with_default("none")

    max_range_m: float | None = Option(
        "--max-range",
        "M",
        help="End the map at this range in metres.",
        topic="map",
        check=_positive_range,
    ).with_default(None)

    # `Detector` holds the limits of cfar, pfa, guard and train, since it is also used alone.
    cfar: str = Option(
        "--cfar",
        "ca|os",
        help="The CFAR detector: os, order statistic (default), or ca, cell averaging.",
        topic="detector",
    ).with_default("os")

    pfa: float | None = Option(
        "--pfa",
        "P",
        help="The probability of a false alarm in a cell; by default, one in a thousand maps.",
        topic="detector",
    ).with_default(None)

    coherent: bool = Option(
        "--coherent/--no-coherent",
        help="Process the frames as one dwell, for slow targets, in place of averaging their maps.",
        topic="map",
    ).with_default(False)

    clutter: str = Option(
        "--clutter",
        "none|static",
        help="With static, cancel all that does not move; none by default.",
        topic="site",
        noun="clutter removal",
        choices=("none", "static"),
    ).with_default("none")

    range_time: bool = Option(
        "--range-time",
        help="Add a view of range against time.",
        topic="view",
    ).with_default(False)

    spectrogram_range_m: float | None = Option(
        "--spectrogram",
        "M",
        help="Add a micro-Doppler spectrogram at this range in metres.",
        topic="view",
        noun="the spectrogram's range in m",
        ceiling=_unambiguous_range_m,
    ).with_default(None)

    guard: int = Option(
        "--guard",
        "N",
        help="The detector's guard cells on each side; 2 by default.",
        topic="detector",
    ).with_default(2)

    train: int | None = Option(
        "--train",
        "N",
        help="The detector's training cells on each side; 4 by default.",
        topic="detector",
    ).with_default(None)

    target_range_m: float | None = Option(
        "--target-range",
        "M",
        help="The target is the strongest detection within two cells of this range in metres.",
        topic="site",
        noun="the target's range in m",
        limits=(-1e6, 1e6),
    ).with_default(None)

    cancel_leak_m: float | None = Option(
        "--cancel-leak",
        "M",
        help="Cancel every static path nearer than this range in metres.",
        topic="site",
        noun="the range in m within which to cancel the leak",
        limits=(0, 1e6),
        ceiling=_farthest_leak_m,
    ).with_default(None)

    margin_samples: int | None = Option(
        "--margin",
        "N",
        help="Put the FFT window this many samples early, in place of the margin that is found.",
        topic="map",
        noun="the FFT window's margin in samples",
        limits=(0, 2**16),
        ceiling=lambda waveform: waveform.shortest_prefix,
    ).with_default(None)

    keep_interference: bool = Option(
        "--keep-interference",
        help="Subtract no tone, and leave out no frame.",
        topic="site",
    ).with_default(False)

    reference_rcs_m2: float | None = Option(
        "--reference-rcs",
        "M2",
        help="A reflector's radar cross-section in square metres, which gives the others theirs.",
        topic="cross-section",
        noun="the reference's RCS in m²",
        limits=(1e-10, 1e10),
    ).with_default(None)

    reference_range_m: float | None = Option(
        "--reference-range",
        "M",
        help="The reference reflector's range in metres, if it is not the target.",
        topic="cross-section",
        noun="the reference's range in m",
        limits=(0.01, 1e6),
    ).with_default(None)

    background: str | None = Option(
        "--background",
        "CAPTURE",
        help="Subtract this capture of the empty site.",
        topic="site",
        is_path=True,
    ).with_default(None)

    def __post_init__(self) -> None:
        for name, declared in OPTIONS.items():
            object.__setattr__(self, name, declared.checked(getattr(self, name)))
        self._check_ranges()
        # A detector checks its choices as it is made.
        _ = self.detector

    def _check_ranges(self) -> None:
        """Refuse ranges that contradict each other."""
        nearest_m = self.cancel_leak_m or -math.inf
        farthest_m = self.max_range_m or math.inf
        require(nearest_m < farthest_m, "--cancel-leak reaches past --max-range; shorten it")
        for noun, range_m in (
            ("target", self.target_range_m),
            ("reference", self.reference_range_m),
        ):
            require(
                range_m is None or nearest_m < range_m <= farthest_m,
                f"the {noun}'s range of {range_m} m lies within --cancel-leak or beyond "
                "--max-range; change one of them",
            )
        require(
            self.reference_rcs_m2 is not None or self.reference_range_m is None,
            "the reference has a range but no RCS; add --reference-rcs",
        )

    @classmethod
    def of(cls, given: "Settings | Mapping[str, Any]") -> "Settings":
        """Return settings as they are, or those that a mapping of options gives."""
        require(isinstance(given, Settings | Mapping), "processing is no mapping of options")
        return given if isinstance(given, Settings) else cls().overridden(given)

    def overridden(self, options: Mapping[str, Any]) -> "Settings":
        """Return these settings with each option that is not None in the place of its own."""
        known = ", ".join(OPTIONS)
        for name in options:
            require(name in OPTIONS, f"there is no option {name!r}; use any of {known}")
        given = {name: value for name, value in options.items() if value is not None}
        return replace(self, **given)

    def require_suits(self, waveform: "Waveform") -> None:
        """Refuse options that lie outside what a waveform can measure."""
        for name, declared in OPTIONS.items():
            if ceiling := declared.option.ceiling:
                require_between(declared.noun, getattr(self, name) or 0, 0, ceiling(waveform))

    @property
    def detector(self) -> "Detector":
        """The CFAR detector that these options choose."""
        from usrp_isac.radar.cfar import Detector

        return Detector(self.cfar, self.pfa, self.guard, self.train)

    def pfa_for(self, cells: int) -> float:
        """Return the false-alarm probability of a cell: by default, one in a thousand maps."""
        return self.detector.pfa_for(cells)


OPTIONS = declarations(Settings)
