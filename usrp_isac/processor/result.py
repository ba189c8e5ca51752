"""What processing a capture gives."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from usrp_isac.notices import warning_fields
from usrp_isac.ofdm.waveform import Waveform
from usrp_isac.radar.array.range_azimuth import RangeAzimuth
from usrp_isac.radar.geometry import Detection
from usrp_isac.radar.map import RangeDopplerMap
from usrp_isac.settings import Settings
from usrp_isac.shaping.codebook import Codebook
from usrp_isac.support.arrays import ComplexArray, RealArray, to_db

FORMAT = "usrp-isac.result/1"


@dataclass(frozen=True, eq=False)
class Slice:
    """The row and the column of a map that its profiles show.

    Attributes:
        cell: Where they cross.
        row: The row's complex values in some looks, from which it can be drawn between cells.
        column: Likewise.
    """

    cell: tuple[int, int]
    row: ComplexArray
    column: ComplexArray

    @classmethod
    def of(cls, rd_map: RangeDopplerMap, cell: tuple[int, int]) -> "Slice":
        """Return the slice through a cell."""
        rows, columns = map(np.arange, rd_map.wide_power.shape)
        row = np.array([cell[0]])
        column = np.array([cell[1]])
        return cls(cell, rd_map.cells(row, columns), rd_map.cells(rows, column))


@dataclass(frozen=True, eq=False)
class TimeView:
    """Power against time.

    Attributes:
        time_s: Each row's time, from the middle of the capture.
        axis: Each column's range in metres, or velocity in metres a second.
        power: Linear, shape (times, columns), and zero where the frames were lost.
        filter_name: The filter that it was made with.
    """

    time_s: RealArray
    axis: RealArray
    power: RealArray
    filter_name: str


@dataclass(frozen=True, eq=False)
class Interference:
    """What else was in the band, and what was done about it.

    Attributes:
        tones_hz: The offset from the carrier of each tone that was subtracted.
        left_out: The frames that were left out for their raised floor.
        floors_dbfs: Each frame's noise floor, theirs included, on the scale of `noise_dbfs`.
        received_dbfs: The received power on each subcarrier.
        residual_dbfs: The same without the static echo, which leaves noise and interference.
    """

    tones_hz: tuple[float, ...]
    left_out: tuple[int, ...]
    floors_dbfs: RealArray
    received_dbfs: RealArray
    residual_dbfs: RealArray


@dataclass(frozen=True, eq=False, repr=False)
class FilterResult:
    """One filter's map. Powers are linear; levels in dB are from the strongest cell.

    Attributes:
        power: The map, shape (velocities, ranges).
        peak: The strongest cell, placed between cells.
        pedestal: The map's noise floor: its mean power where there is no target.
        theory_pedestal: What the closed form gives for it, from the measured echo and noise.
        detections: One for each path, the strongest first.
        target: The one that `target_range_m` names, or else the strongest; None if none is there.
        target_error_db: The standard error of its SNR.
        slice: The profiles' row and column: the target's, or without one the peak's.
    """

    power: RealArray
    peak: Detection
    pedestal: float
    theory_pedestal: float
    detections: tuple[Detection, ...]
    target: Detection | None
    target_error_db: float | None
    slice: Slice

    def __repr__(self) -> str:
        echo = self.target or self.peak
        position = f"{echo.range_m:.2f} m and {round(echo.velocity_mps, 2) + 0:.2f} m/s"
        if echo.azimuth_deg is not None:
            position += f", at {echo.azimuth_deg:.1f}°"
        return f"<{echo.snr_db:.1f} dB at {position}, {len(self.detections)} detected>"

    @cached_property
    def strongest(self) -> float:
        """The power of the strongest cell."""
        return float(self.power.max())

    @property
    def dynamic_range_db(self) -> float:
        """The strongest cell over the pedestal."""
        return float(to_db(self.strongest / self.pedestal))

    @property
    def theory_dynamic_range_db(self) -> float:
        """The strongest cell over theory's pedestal."""
        return float(to_db(self.strongest / self.theory_pedestal))

    @property
    def map_db(self) -> RealArray:
        """The map, shape (velocities, ranges)."""
        return to_db(self.power / self.strongest)

    @property
    def range_profile_db(self) -> RealArray:
        """The map's slice at the target's velocity."""
        return to_db(self.power[self.slice.cell[0]] / self.strongest)

    @property
    def velocity_profile_db(self) -> RealArray:
        """The map's slice at the target's range."""
        return to_db(self.power[:, self.slice.cell[1]] / self.strongest)


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A processed capture.

    Attributes:
        observations: How many frames were used.
        snr_in_db: SNR_in as estimated from the samples, or as given.
        filters: Each filter's result, by its name: `mf`, `rf` or `wf`.
        range_m: The maps' range axis.
        velocity_mps: The maps' velocity axis.
        warnings: What must be known before the result is trusted. Each is a `Notice`.
        waveform: The numerology.
        window: The window's name.
        codebook: What the symbols were drawn from; an import has none.
        sent_symbols: Some of the symbols that were sent.
        settings: The options that were used.
        pfa: The probability of a false detection in a cell.
        background: The recording of the empty site that was subtracted, if any.
        residual_snr_db: The SNR that remains once clutter or a background is cancelled.
        views: The time views that were asked for, as `range_time` and `spectrogram`.
        margin_samples: How early the FFT window lay.
        echo_dbfs: The power of all paths that were not cancelled, from full scale.
        noise_dbfs: The power of the noise on the used subcarriers.
        interference: The tones and the packets that were found.
        distribution: Symbols and their probabilities, which stand for all that was sent.
        notes: The capture's field log.
        unambiguous: The range, and the speed either way, beyond which a path shows as its image.
        channels: How many receive channels were combined. Powers and SNRs are their means.
        range_azimuth: The best filter's range-azimuth map, if the detections have azimuths.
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
    margin_samples: int = 0
    echo_dbfs: float = 0.0
    noise_dbfs: float = 0.0
    interference: Interference | None = None
    distribution: tuple[ComplexArray, RealArray | None] = (np.ones(1, complex), None)
    notes: tuple[str, ...] = ()
    unambiguous: tuple[float, float] = (0.0, 0.0)
    channels: int = 1
    range_azimuth: RangeAzimuth | None = None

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
        found = self.interference
        return {
            "format": FORMAT,
            "observations": self.observations,
            "channels": self.channels,
            "snr_in_db": round(self.snr_in_db, 4),
            "codebook": self.codebook.name if self.codebook else None,
            "window": self.window,
            "coherent": self.settings.coherent,
            "clutter": self.settings.clutter,
            "background": self.background,
            "residual_snr_db": self.residual_snr_db and round(self.residual_snr_db, 4),
            "cfar": self.settings.cfar,
            "pfa": self.pfa,
            "target_range_m": self.settings.target_range_m,
            "cancel_leak_m": self.settings.cancel_leak_m,
            "margin_samples": self.margin_samples,
            "noise_dbfs": round(self.noise_dbfs, 4),
            "tones_hz": [round(hz) for hz in found.tones_hz] if found else [],
            "left_out_frames": list(found.left_out) if found else [],
            "unambiguous_range_m": round(self.unambiguous[0], 4),
            "unambiguous_velocity_mps": round(self.unambiguous[1], 4),
            "notes": list(self.notes),
            "filters": {
                name: {
                    "dynamic_range_db": round(result.dynamic_range_db, 4),
                    "theory_dynamic_range_db": round(result.theory_dynamic_range_db, 4),
                    "peak": _rounded(result.peak, "range_m", "velocity_mps"),
                    "target": result.target and _rounded(result.target),
                    "detections": [_rounded(each) for each in result.detections],
                }
                for name, result in self.filters.items()
            },
            **warning_fields(self.warnings),
        }


def _rounded(detection: Detection, *keys: str) -> dict[str, float]:
    """Return some of a detection's fields for JSON, or else all that it has."""
    fields = {}
    for key in keys or vars(detection):
        value = getattr(detection, key)
        if value is None:
            continue
        if key == "rcs_m2" or "_error_" in key:
            # These span many decades, so they keep significant digits.
            fields[key] = float(f"{value:.5g}")
        else:
            fields[key] = round(value, 4) + 0  # Adding zero turns −0.0 into 0.0.
    return fields
