"""The options that decide how frames are processed."""

import math
from dataclasses import dataclass

from usrp_isac.errors import require, require_between
from usrp_isac.ofdm.filters import FILTERS, filter_names
from usrp_isac.radar.cfar import check_detector
from usrp_isac.radar.windows import window_weights

CLUTTER = ("none", "static")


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

    def __post_init__(self) -> None:
        object.__setattr__(self, "filters", filter_names(self.filters))
        for name in ("window", "cfar", "clutter"):
            object.__setattr__(self, name, str(getattr(self, name)).lower())
        window_weights(self.window, 1)
        if self.snr_db is not None:
            require_between("the SNR in dB", self.snr_db, -100, 200)
        if (far_m := self.max_range_m) is not None:
            positive = hasattr(far_m, "__float__") and 0 < far_m < math.inf
            require(positive, f"the maximum range is {far_m}; use more than 0 m")
        check_detector(self.cfar, self.pfa, self.guard, self.train)
        require(
            self.clutter in CLUTTER,
            f"there is no clutter removal {self.clutter!r}; use {' or '.join(CLUTTER)}",
        )

    def pfa_for(self, cells: int) -> float:
        """Return the false-alarm probability of a cell: by default, one in a thousand maps."""
        return 1e-3 / cells if self.pfa is None else self.pfa
