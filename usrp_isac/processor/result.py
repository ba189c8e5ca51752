"""What processing a capture gives."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from usrp_isac.arrays import ComplexArray, RealArray, to_db
from usrp_isac.ofdm.waveform import Waveform
from usrp_isac.processor.peak import Peak
from usrp_isac.shaping.codebook import Codebook

FORMAT = "usrp-isac.result/1"


@dataclass(frozen=True, eq=False)
class FilterResult:
    """One filter's averaged map. Powers are linear; levels in dB are from the strongest cell.

    Attributes:
        power: The map, shape (velocities, ranges).
        peak: The strongest cell, placed between cells.
        pedestal: The mean power of the map's floor.
        theory_pedestal: What the closed form gives for it, from the measured echo and noise.
    """

    power: RealArray
    peak: Peak
    pedestal: float
    theory_pedestal: float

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
        return np.asarray(self.map_db[self.power.max(axis=1).argmax()])

    @property
    def velocity_profile_db(self) -> RealArray:
        """The map's slice at the peak's range."""
        return np.asarray(self.map_db[:, self.power.max(axis=0).argmax()])


@dataclass(frozen=True, eq=False)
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

    def to_dict(self) -> dict[str, Any]:
        """Return the document that `process --json` prints."""
        return {
            "format": FORMAT,
            "observations": self.observations,
            "snr_in_db": round(self.snr_in_db, 4),
            "codebook": self.codebook.name if self.codebook else None,
            "window": self.window,
            "filters": {
                name: {
                    "dynamic_range_db": round(result.dynamic_range_db, 4),
                    "theory_dynamic_range_db": round(result.theory_dynamic_range_db, 4),
                    "peak": {
                        "range_m": round(result.peak.range_m, 4),
                        "velocity_mps": round(result.peak.velocity_mps, 4),
                    },
                }
                for name, result in self.filters.items()
            },
            "warnings": list(self.warnings),
        }
