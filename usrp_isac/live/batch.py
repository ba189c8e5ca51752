"""The observations behind one update, and the running count of what became of them all."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from usrp_isac.capture.frames import StoredFrames
from usrp_isac.capture.samples import count_clipped, to_complex
from usrp_isac.support.arrays import power, to_db


@dataclass(frozen=True)
class Level:
    """How strong the received samples are.

    Attributes:
        rms_dbfs: Their mean power, from full scale.
        peak_dbfs: The largest I or Q, which clips at 0 dB.
        clipped_samples: How many were at the converter's limit.
    """

    rms_dbfs: float
    peak_dbfs: float
    clipped_samples: int


def measure_level(pieces: Iterable[NDArray[Any]]) -> Level | None:
    """Return the level of pieces of I and Q, each (samples, 2 · channels), if there are any."""
    energy, peak, count, clipped = 0.0, 0.0, 0, 0
    for pairs in pieces:
        samples = to_complex(pairs)
        energy += float(power(samples).sum(dtype=float))
        peak = max(peak, float(np.abs(samples.view(np.float32)).max(initial=0)))
        count, clipped = count + len(samples), clipped + count_clipped(pairs)
    if not count:
        return None
    return Level(round(float(to_db(energy / count)), 2), round(float(to_db(peak**2)), 2), clipped)


@dataclass(frozen=True, eq=False)
class Batch:
    """What a source gives at one time.

    Attributes:
        frames: The newest observations that are known to be good, if any are.
        observations: How many there were in all.
        lost: How many of those were incomplete or spoilt.
        faults: The kind of each fault of the stream.
        level: That of all the samples, good or not.
        warnings: What must be known of the frames.
        time_s: When the burst or the frames began, by the radio's clock.
    """

    frames: StoredFrames | None
    observations: int
    lost: int = 0
    faults: tuple[str, ...] = ()
    level: Level | None = None
    warnings: tuple[str, ...] = ()
    time_s: float = 0.0


@dataclass(frozen=True)
class Counts:
    """Totals since the start. Every observation is processed, skipped or lost.

    Attributes:
        observations: All that the source has given.
        processed: Those that are in some update's map.
        skipped: Good ones that are in none. A recording still has them.
        lost: Those that were incomplete or spoilt.
        clipped_samples: Received samples at the converter's limit.
        faults: The stream's faults, by kind.
    """

    observations: int = 0
    processed: int = 0
    skipped: int = 0
    lost: int = 0
    clipped_samples: int = 0
    faults: dict[str, int] = field(default_factory=dict)

    def adding(self, batch: Batch) -> "Counts":
        """Return the totals with a batch, whose good observations count as skipped so far."""
        return Counts(
            observations=self.observations + batch.observations,
            processed=self.processed,
            skipped=self.skipped + batch.observations - batch.lost,
            lost=self.lost + batch.lost,
            clipped_samples=self.clipped_samples
            + (batch.level.clipped_samples if batch.level else 0),
            faults=dict(Counter(self.faults) + Counter(batch.faults)),
        )

    def __str__(self) -> str:
        faults = ", ".join(f"{count} × {kind}" for kind, count in self.faults.items())
        return (
            f"{self.observations:,} observations: {self.processed:,} processed, "
            f"{self.skipped:,} skipped, {self.lost:,} lost; faults: {faults or 'none'}"
        )
