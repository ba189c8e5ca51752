"""A recording's level, DC offset and spikes, and checks of its stated rate and carrier."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from usrp_isac import notices
from usrp_isac.errors import CaptureError
from usrp_isac.importing.formats.recording import Recording
from usrp_isac.ofdm.waveform import Waveform
from usrp_isac.support.arrays import power, to_db
from usrp_isac.support.progress import Progress

_PIECE = 2**18
_BLOCK = 2**10
_NOTABLE_DC = 0.1
_UNEVEN = 10


@dataclass(frozen=True)
class Levels:
    """A file's levels.

    Attributes:
        path: The file.
        loudest: A sample early in its loudest part.
        mean_power: Its mean power, at full scale 1.
        dc_share: The share of its power that is a constant.
        is_real: Whether I or Q never changes.
        spike: A lone sample that outweighs a thousand others, if there is one.
    """

    path: Path
    loudest: int
    mean_power: float
    dc_share: float
    is_real: bool
    spike: int | None


def pieces(samples: range) -> list[tuple[int, int]]:
    """Return the start and length of each piece in which to read samples."""
    return [(start, min(_PIECE, samples.stop - start)) for start in samples[::_PIECE]]


def measure_levels(recording: Recording, progress: Progress) -> Levels:
    """Read every sample, refusing a file that holds no signal."""
    energies, total, varies, peak = [], 0j, np.zeros(2, bool), (0.0, 0)
    parts = pieces(range(len(recording)))
    for done, (start, count) in enumerate(parts, 1):
        samples = recording.read(start, count)
        if not varies.all():
            varies |= [np.ptp(samples.real) > 0, np.ptp(samples.imag) > 0]
        total += complex(samples.sum())
        powers = power(samples)
        peak = max(peak, (float(powers.max()), start + int(powers.argmax())))
        energies.append(np.add.reduceat(powers, range(0, count, _BLOCK)).astype(float))
        progress(f"read {recording.path.name}", done, len(parts))
    if not varies.any():
        raise CaptureError(
            f"{recording.path}: holds no signal, only zeros or a constant; check how it was made"
        )
    energy = np.concatenate(energies)
    if energy.max() < 1e-24:
        raise CaptureError(f"{recording.path}: its samples are all but zero; scale them near to 1")
    is_lone = peak[0] > max(energy[peak[1] // _BLOCK] / 4, float(np.median(energy)))
    return Levels(
        recording.path,
        loudest=int((energy >= 0.7 * energy.max()).argmax()) * _BLOCK,
        mean_power=float(energy.sum()) / len(recording),
        dc_share=abs(total) ** 2 / len(recording) / float(energy.sum()),
        is_real=not varies.all(),
        spike=peak[1] if is_lone else None,
    )


def check_channels(
    first: Recording, count: int, levels: Levels, progress: Progress
) -> Iterator[str]:
    """Read an array's other channels, given the first one's levels, and yield the doubts."""
    powers = [levels.mean_power]
    for number in range(1, count):
        try:
            powers.append(measure_levels(first.sibling(number), progress).mean_power)
        except CaptureError as error:
            raise CaptureError(f"channel {number} of {error}") from None
    if max(powers) > _UNEVEN * min(powers):
        yield notices.importing.weak_channel(
            channel=int(np.argmin(powers)),
            strongest_channel=int(np.argmax(powers)),
            difference_db=float(to_db(max(powers) / min(powers))),
        )
    yield notices.importing.uncalibrated_channels()


def check_levels(sent: Levels, received: Levels, *, dc_harms: bool) -> list[str]:
    """Refuse a file that has lost I or Q, and return other doubts."""
    for file, other in ((received, sent), (sent, received)):
        if file.is_real and not other.is_real:
            raise CaptureError(
                f"{file.path}: holds real-only samples, since I or Q never changes; "
                "give complex ones"
            )
    doubts: list[str] = []
    if received.is_real:
        doubts.append(notices.importing.real_only())
    if received.dc_share > _NOTABLE_DC and dc_harms:
        doubts.append(notices.importing.dc_offset(file=received.path.name, share=received.dc_share))
    # A signal of pulses has such samples in both files.
    for file, other in ((received, sent), (sent, received)):
        if file.spike is not None and other.spike is None:
            doubts.append(notices.importing.spike(file=file.path.name, sample=file.spike))
    return doubts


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
            notices.importing.other_carrier(
                file=recording.path.name, stated_hz=carrier_hz, configured_hz=waveform.carrier_hz
            ),
        ]
    return list(recording.warnings)
