"""The choices that decide how frames are processed."""

from dataclasses import dataclass

from usrp_isac.errors import require, require_between
from usrp_isac.ofdm.filters import FILTERS
from usrp_isac.radar.cfar import check_detector

CLUTTER = ("none", "static")


@dataclass(frozen=True)
class Settings:
    """The options of `process_capture`, in lower case. The defaults are the paper's processing."""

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

    def __post_init__(self) -> None:
        if self.snr_db is not None:
            require_between("the SNR in dB", self.snr_db, -100, 200)
        check_detector(self.cfar, self.pfa)
        require(
            self.clutter in CLUTTER,
            f"there is no clutter removal {self.clutter!r}; use {' or '.join(CLUTTER)}",
        )

    def pfa_for(self, cells: int) -> float:
        """Return the false-alarm probability of a cell: by default, one in a thousand maps."""
        return 1e-3 / cells if self.pfa is None else self.pfa
