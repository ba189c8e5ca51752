"""The options that decide how frames are processed."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

from usrp_isac.errors import require, require_between
from usrp_isac.ofdm.filters import FILTERS, filter_names
from usrp_isac.ofdm.waveform import Waveform
from usrp_isac.radar.cfar import Detector, check_detector
from usrp_isac.radar.range_doppler import check_max_range
from usrp_isac.radar.windows import window_weights

_MOST_LEAK_CELLS = 128
CLUTTER = ("none", "static")
_LIMITS = {
    "snr_db": ("the SNR in dB", -100, 200),
    "target_range_m": ("the target's range in m", -1e6, 1e6),
    "cancel_leak_m": ("the range in m within which to cancel the leak", 0, 1e6),
    "margin_samples": ("the FFT window's margin in samples", 0, 2**16),
    "reference_rcs_m2": ("the reference's RCS in m²", 1e-10, 1e10),
    "reference_range_m": ("the reference's range in m", 0.01, 1e6),
}


@dataclass(frozen=True)
class Settings:
    """The options of `process_capture`, checked and in lower case. The defaults are the paper's."""

    filters: tuple[str, ...] = tuple(FILTERS)
    snr_db: float | None = None
    window: str = "none"
    max_range_m: float | None = None
    cfar: str = "os"
    pfa: float | None = None
    coherent: bool = False
    clutter: str = "none"
    range_time: bool = False
    spectrogram_range_m: float | None = None
    guard: int = 2
    train: int | None = None
    target_range_m: float | None = None
    cancel_leak_m: float | None = None
    margin_samples: int | None = None
    keep_interference: bool = False
    reference_rcs_m2: float | None = None
    reference_range_m: float | None = None
    background: str | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "filters", filter_names(self.filters))
        for name in ("window", "cfar", "clutter"):
            object.__setattr__(self, name, str(getattr(self, name)).lower())
        if isinstance(self.background, os.PathLike):
            object.__setattr__(self, "background", os.fspath(self.background))
        window_weights(self.window, 1)
        check_max_range(self.max_range_m)
        for name, (words, low, high) in _LIMITS.items():
            if (value := getattr(self, name)) is not None:
                require_between(words, value, low, high)
        require(hasattr(self.margin_samples or 0, "__index__"), "the margin is no whole number")
        self._check_ranges()
        check_detector(self.cfar, self.pfa, self.guard, self.train)
        require(
            self.clutter in CLUTTER,
            f"there is no clutter removal {self.clutter!r}; use {' or '.join(CLUTTER)}",
        )

    def _check_ranges(self) -> None:
        nearest_m, farthest_m = self.cancel_leak_m or -math.inf, self.max_range_m or math.inf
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
        names = [field.name for field in fields(self)]
        for name in options:
            require(name in names, f"there is no option {name!r}; use any of {', '.join(names)}")
        return replace(self, **{k: value for k, value in options.items() if value is not None})

    def require_suits(self, waveform: Waveform) -> None:
        """Refuse options that lie outside what a waveform can measure."""
        whole_m = waveform.subcarriers * waveform.range_cell_m
        reach_m = min(whole_m / 4, _MOST_LEAK_CELLS * waveform.range_cell_m)
        for words, value, most in (
            ("the spectrogram's range in m", self.spectrogram_range_m, whole_m),
            (_LIMITS["cancel_leak_m"][0], self.cancel_leak_m, round(reach_m, 1)),
            (_LIMITS["margin_samples"][0], self.margin_samples, waveform.shortest_prefix),
        ):
            require_between(words, value or 0, 0, most)

    @property
    def detector(self) -> Detector:
        """The CFAR detector that these options choose."""
        return Detector(self.cfar, self.pfa, self.guard, self.train)

    def pfa_for(self, cells: int) -> float:
        """Return the false-alarm probability of a cell: by default, one in a thousand maps."""
        return self.detector.pfa_for(cells)
