"""Checks of one file by itself: its level, DC offset and spikes, and the settings it states."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from usrp_isac import notices
from usrp_isac.errors import CaptureError
from usrp_isac.importing.formats.recording import Recording
from usrp_isac.notices import Notice
from usrp_isac.ofdm.waveform import Waveform
from usrp_isac.support.arrays import power, to_db
from usrp_isac.support.progress import Progress

# A file need not fit in memory, so it is read in pieces. Its energy is summed in blocks.
_PIECE_SAMPLES = 2**18
_BLOCK_SAMPLES = 2**10
# Under this energy in a block, products of samples come near to underflow in float32.
_LEAST_BLOCK_ENERGY = 1e-24
# The blocks of a steady signal differ by chance, so the first that comes this near to the greatest
# energy marks where the loudest part begins.
_LOUD_BLOCK_SHARE = 0.7
# A spike holds this share of its block's energy. The peaks of OFDM hold about a hundredth.
_SPIKE_SHARE = 0.25
# A DC offset is reported from this share of the power on.
_NOTABLE_DC_SHARE = 0.1
# An array's antennas see the same scene, so channels 10 dB apart suggest a fault.
_UNEVEN_POWER_RATIO = 10
# A stated rate may be rounded in the file. The carrier only scales velocities, so it may be off by
# more before that matters.
_RATE_TOLERANCE = 1e-5
_CARRIER_TOLERANCE = 1e-3


@dataclass(frozen=True)
class Levels:
    """What one pass over a file's samples finds.

    Attributes:
        path: The file.
        loudest: The position of a sample early in its loudest part.
        mean_power: Its mean power, at full scale 1.
        dc_share: The share of its power that is a constant, |mean|² / mean power.
        is_real: Whether I or Q never changes.
        spike: The position of a lone sample that outweighs a thousand others, if there is one.
    """

    path: Path
    loudest: int
    mean_power: float
    dc_share: float
    is_real: bool
    spike: int | None


def pieces(samples: range) -> list[tuple[int, int]]:
    """Split a range of samples into pieces that fit in memory, each as its start and length."""
    starts = samples[::_PIECE_SAMPLES]
    return [(start, min(_PIECE_SAMPLES, samples.stop - start)) for start in starts]


def measure_levels(recording: Recording, progress: Progress) -> Levels:
    """Read every sample of a file and return its levels, refusing one that holds no signal."""
    energies = []
    sample_sum = 0j
    iq_varies = np.zeros(2, bool)
    peak_power = 0.0
    peak_position = 0
    all_pieces = pieces(range(len(recording)))
    for done, (start, count) in enumerate(all_pieces, 1):
        samples = recording.read(start, count)
        if not iq_varies.all():
            iq_varies |= [np.ptp(samples.real) > 0, np.ptp(samples.imag) > 0]
        sample_sum += complex(samples.sum())
        powers = power(samples)
        strongest = int(powers.argmax())
        if powers[strongest] >= peak_power:
            peak_power = float(powers[strongest])
            peak_position = start + strongest
        energies.append(np.add.reduceat(powers, range(0, count, _BLOCK_SAMPLES)).astype(float))
        progress(f"read {recording.path.name}", done, len(all_pieces))
    if not iq_varies.any():
        raise CaptureError(
            f"{recording.path}: holds no signal, only zeros or a constant; check how it was made"
        )
    block_energies = np.concatenate(energies)
    if block_energies.max() < _LEAST_BLOCK_ENERGY:
        raise CaptureError(f"{recording.path}: its samples are all but zero; scale them near to 1")

    total_energy = float(block_energies.sum())
    is_loud = block_energies >= _LOUD_BLOCK_SHARE * block_energies.max()
    peak_block_energy = block_energies[peak_position // _BLOCK_SAMPLES]
    is_spike = peak_power > max(_SPIKE_SHARE * peak_block_energy, float(np.median(block_energies)))
    return Levels(
        recording.path,
        loudest=int(is_loud.argmax()) * _BLOCK_SAMPLES,
        mean_power=total_energy / len(recording),
        dc_share=abs(sample_sum) ** 2 / len(recording) / total_energy,
        is_real=not iq_varies.all(),
        spike=peak_position if is_spike else None,
    )


def check_channels(
    first: Recording, count: int, levels: Levels, progress: Progress
) -> Iterator[Notice]:
    """Yield the warnings about an array's channels, refusing one that holds no signal.

    Args:
        first: The first channel.
        count: How many channels the array has.
        levels: The first channel's levels. The others are read here.
        progress: Told of the pieces read.
    """
    powers = [levels.mean_power]
    for number in range(1, count):
        try:
            powers.append(measure_levels(first.next_channel(number), progress).mean_power)
        except CaptureError as error:
            raise CaptureError(f"channel {number} of {error}") from None
    if max(powers) > _UNEVEN_POWER_RATIO * min(powers):
        yield notices.importing.weak_channel(
            channel=int(np.argmin(powers)),
            strongest_channel=int(np.argmax(powers)),
            difference_db=float(to_db(max(powers) / min(powers))),
        )
    yield notices.importing.uncalibrated_channels()


def check_levels(sent: Levels, received: Levels, *, dc_stays_in_map: bool) -> list[Notice]:
    """Return the warnings about two files' levels, refusing one that alone has lost I or Q.

    Args:
        sent: The sent file's levels.
        received: The recording's levels.
        dc_stays_in_map: Whether a DC offset lies on a used subcarrier and will not be removed.
    """
    both_ways = ((received, sent), (sent, received))
    for file, other in both_ways:
        if file.is_real and not other.is_real:
            raise CaptureError(
                f"{file.path}: holds real-only samples, since I or Q never changes; "
                "give complex ones"
            )
    warnings = []
    if received.is_real:
        warnings.append(notices.importing.real_only())
    if dc_stays_in_map and received.dc_share > _NOTABLE_DC_SHARE:
        name = received.path.name
        warnings.append(notices.importing.dc_offset(file=name, share=received.dc_share))
    for file, other in both_ways:
        # A signal of pulses has spikes in both files, and is no fault.
        if file.spike is not None and other.spike is None:
            warnings.append(notices.importing.spike(file=file.path.name, sample=file.spike))
    return warnings


def check_settings(recording: Recording, waveform: Waveform) -> list[Notice]:
    """Compare the rate and the carrier that a file states with the waveform's.

    Returns:
        The warnings from opening the file, and one more if it states another carrier.

    Raises:
        CaptureError: If it states another sample rate.
    """
    rate_hz = recording.sample_rate_hz
    if rate_hz and not math.isclose(rate_hz, waveform.sample_rate_hz, rel_tol=_RATE_TOLERANCE):
        raise CaptureError(
            f"{recording.path}: its sample rate is {rate_hz / 1e6:.8g} MS/s, and the "
            f"configuration's sample_rate_hz is {waveform.sample_rate_hz / 1e6:.8g} MS/s; "
            "correct the one that is wrong"
        )
    warnings = list(recording.warnings)
    carrier_hz = recording.carrier_hz
    if carrier_hz and not math.isclose(carrier_hz, waveform.carrier_hz, rel_tol=_CARRIER_TOLERANCE):
        warnings.append(
            notices.importing.other_carrier(
                file=recording.path.name, stated_hz=carrier_hz, configured_hz=waveform.carrier_hz
            )
        )
    return warnings


def check_gaps(recording: Recording) -> Iterator[Notice]:
    """Yield the warnings about the gaps that a recording marks."""
    name = recording.path.name
    after_gaps = recording.spans[1:]
    if after_gaps:
        first_sample = after_gaps[0].samples.start
        yield notices.importing.gaps(file=name, count=len(after_gaps), first_sample=first_sample)
    if not all(span.exact for span in after_gaps):
        yield notices.importing.inexact_gaps(file=name)
