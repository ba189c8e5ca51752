"""What one pass over a recording's samples tells, and whether its own description fits."""

import math
from dataclasses import dataclass

import numpy as np

from usrp_isac.arrays import power
from usrp_isac.capture.sources.recording import Recording
from usrp_isac.errors import CaptureError
from usrp_isac.ofdm.waveform import Waveform
from usrp_isac.progress import Progress

_PIECE = 2**20
_BLOCK = 2**10


@dataclass(frozen=True)
class Survey:
    """A recording's levels.

    Attributes:
        loudest: A sample early in its loudest part.
        dc_share: The share of its power that is a constant.
    """

    loudest: int
    dc_share: float


def pieces(samples: range) -> list[tuple[int, int]]:
    """Return the start and length of each piece in which to read samples."""
    return [(start, min(_PIECE, samples.stop - start)) for start in samples[::_PIECE]]


def survey(recording: Recording, progress: Progress) -> Survey:
    """Read every sample, refusing a file that holds no complex signal."""
    energies, total, varies = [], 0j, np.zeros(2, bool)
    parts = pieces(range(len(recording)))
    for done, (start, count) in enumerate(parts, 1):
        samples = recording.read(start, count)
        varies |= [np.ptp(samples.real) > 0, np.ptp(samples.imag) > 0]
        total += complex(samples.sum(dtype=complex))
        energies.append(np.add.reduceat(power(samples), range(0, count, _BLOCK), dtype=float))
        progress(f"read {recording.path.name}", done, len(parts))
    if not varies.any():
        raise CaptureError(
            f"{recording.path}: holds no signal, only zeros or a constant; check how it was made"
        )
    if not varies.all():
        raise CaptureError(
            f"{recording.path}: holds real-only samples, since {'IQ'[int(varies[0])]} never "
            "changes; give complex ones, with I and Q"
        )
    energy = np.concatenate(energies)
    if energy.max() < 1e-24:
        raise CaptureError(f"{recording.path}: its samples are all but zero; scale them near to 1")
    return Survey(
        loudest=int((energy >= 0.7 * energy.max()).argmax()) * _BLOCK,
        dc_share=abs(total) ** 2 / len(recording) / float(energy.sum()),
    )


def check_settings(recording: Recording, waveform: Waveform) -> list[str]:
    """Refuse a stated sample rate that is not the waveform's, and return other doubts."""
    rate_hz, carrier_hz = recording.sample_rate_hz, recording.carrier_hz
    if rate_hz and not math.isclose(rate_hz, waveform.sample_rate_hz, rel_tol=1e-5):
        raise CaptureError(
            f"{recording.path}: its sample rate is {rate_hz / 1e6:.8g} MS/s, and the "
            f"configuration's sample_rate_hz is {waveform.sample_rate_hz / 1e6:.8g} MS/s; "
            "correct the one that is wrong"
        )
    if carrier_hz and not math.isclose(carrier_hz, waveform.carrier_hz, rel_tol=1e-3):
        return [
            *recording.warnings,
            f"{recording.path.name} states a carrier of {carrier_hz / 1e6:.8g} MHz, but velocities "
            f"follow the configuration's {waveform.carrier_hz / 1e6:.8g} MHz; check carrier_hz",
        ]
    return list(recording.warnings)
