"""What processing a capture gives."""

from dataclasses import dataclass, field
from typing import Any

from usrp_isac.ofdm.waveform import Waveform
from usrp_isac.processor.time_views import TimeView
from usrp_isac.radar.geometry import Detection
from usrp_isac.radar.settings import Settings
from usrp_isac.shaping.codebook import Codebook
from usrp_isac.support.arrays import ComplexArray, RealArray, to_db

FORMAT = "usrp-isac.result/1"


@dataclass(frozen=True, eq=False, repr=False)
class FilterResult:
    """One filter's map. Powers are linear; levels in dB are from the strongest cell.

    Attributes:
        power: The map, shape (velocities, ranges).
        peak: The strongest cell, placed between cells.
        pedestal: The map's noise floor: its mean power where there is no target.
        theory_pedestal: What the closed form gives for it, from the measured echo and noise.
        detections: One for each target, the strongest first.
    """

    power: RealArray
    peak: Detection
    pedestal: float
    theory_pedestal: float
    detections: tuple[Detection, ...] = ()

    def __repr__(self) -> str:
        place = f"{self.peak.range_m:.2f} m and {round(self.peak.velocity_mps, 2) + 0:.2f} m/s"
        return f"<{self.dynamic_range_db:.1f} dB at {place}, {len(self.detections)} detected>"

    @property
    def dynamic_range_db(self) -> float:
        """The strongest cell over the pedestal."""
        return float(to_db(self.power.max() / self.pedestal))

    @property
    def theory_dynamic_range_db(self) -> float:
        """The strongest cell over theory's pedestal."""
        return float(to_db(self.power.max() / self.theory_pedestal))

    @property
    def map_db(self) -> RealArray:
        """The map, shape (velocities, ranges)."""
        return to_db(self.power / self.power.max())

    @property
    def range_profile_db(self) -> RealArray:
        """The map's slice at the peak's velocity."""
        return to_db(self.power[self.power.max(axis=1).argmax()] / self.power.max())

    @property
    def velocity_profile_db(self) -> RealArray:
        """The map's slice at the peak's range."""
        return to_db(self.power[:, self.power.max(axis=0).argmax()] / self.power.max())


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A processed capture.

    Attributes:
        observations: How many frames were used.
        snr_in_db: SNR_in as estimated from the samples, or as given.
        filters: Each filter's result, by its name: `mf`, `rf` or `wf`.
        range_m: The maps' range axis.
        velocity_mps: The maps' velocity axis.
        warnings: What must be known before the result is trusted.
        waveform: The numerology.
        window: The window's name.
        codebook: What the symbols were drawn from; an import has none.
        sent_symbols: Some of the symbols that were sent.
        settings: The options that were used.
        pfa: The probability of a false detection in a cell.
        background: The recording of the empty site that was subtracted, if any.
        residual_snr_db: The SNR that remains once clutter or a background is cancelled.
        views: The time views that were asked for, as `range_time` and `spectrogram`.
    """

    observations: int
    snr_in_db: float
    filters: dict[str, FilterResult]
    range_m: RealArray
    velocity_mps: RealArray
    warnings: tuple[str, ...]
    waveform: Waveform
    window: str
    codebook: Codebook | None
    sent_symbols: ComplexArray
    settings: Settings = field(default_factory=Settings)
    pfa: float | None = None
    background: str | None = None
    residual_snr_db: float | None = None
    views: dict[str, TimeView] = field(default_factory=dict)

    def __repr__(self) -> str:
        head = f"Result of {self.observations} frames, SNR_in {self.snr_in_db:.1f} dB"
        lines = [f"{name.upper()} {each!r}" for name, each in self.filters.items()]
        return "\n  ".join([head, *lines, *(f"warning: {text}" for text in self.warnings)])

    @property
    def looks(self) -> int:
        """How many maps were averaged."""
        return 1 if self.settings.coherent else self.observations

    @property
    def velocity_cell_mps(self) -> float:
        """The maps' velocity resolution, which a coherent dwell makes finer than a frame's."""
        return self.waveform.velocity_cell_mps * self.waveform.symbols / len(self.velocity_mps)

    def to_dict(self) -> dict[str, Any]:
        """Return the document that `process --json` prints."""
        return {
            "format": FORMAT,
            "observations": self.observations,
            "snr_in_db": round(self.snr_in_db, 4),
            "codebook": self.codebook.name if self.codebook else None,
            "window": self.window,
            "coherent": self.settings.coherent,
            "clutter": self.settings.clutter,
            "background": self.background,
            "residual_snr_db": self.residual_snr_db and round(self.residual_snr_db, 4),
            "cfar": self.settings.cfar,
            "pfa": self.pfa,
            "filters": {
                name: {
                    "dynamic_range_db": round(result.dynamic_range_db, 4),
                    "theory_dynamic_range_db": round(result.theory_dynamic_range_db, 4),
                    "peak": _rounded(result.peak, "range_m", "velocity_mps"),
                    "detections": [_rounded(found) for found in result.detections],
                }
                for name, result in self.filters.items()
            },
            "warnings": list(self.warnings),
        }


def _rounded(place: Detection, *keys: str) -> dict[str, float]:
    # Adding zero turns −0.0 into 0.0.
    return {key: round(getattr(place, key), 4) + 0 for key in keys or vars(place)}
