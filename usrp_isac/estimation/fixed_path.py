"""The phases between receive channels, from a path that does not move, such as the leak.

Such a path reaches each antenna as it did at the calibration. Its complex range profile in channel
n is then cₙ times the one that was stored, and the angle of cₙ / c₀ is what that channel's
oscillator has turned by since. A profile of another shape or level shows that the path has changed.
"""

from dataclasses import dataclass

import numpy as np

from usrp_isac.estimation.tones import band_taper
from usrp_isac.ofdm.frames import FrameBlock
from usrp_isac.ofdm.waveform import SPEED_OF_LIGHT_MPS
from usrp_isac.support.arrays import ComplexArray, RealArray, power, to_db

# Where a profile is sampled, in range cells from the path.
PROFILE_CELLS = np.arange(-1.5, 2, 0.5)
_PARTS = 4


@dataclass(frozen=True, eq=False)
class Comparison:
    """A path as it is now, against the same path at the calibration.

    Attributes:
        phases_rad: Each channel's turn, from the first one's.
        misfit_db: The share of a profile's power that its old shape leaves open, at worst.
        level_db: The greatest change of one channel's level against another's.
        unrest_rad: The most by which a quarter of the frames gives other phases than all do.
    """

    phases_rad: RealArray
    misfit_db: float
    level_db: float
    unrest_rad: float


def range_profiles(block: FrameBlock, ranges_m: RealArray) -> ComplexArray:
    """Return the static channel at some ranges, shape (frames, channels, ranges).

    A Blackman window keeps echoes that lie three cells away or more 58 dB down.
    """
    waveform, sent = block.timing.waveform, block.sent[:, None]
    energies = np.maximum(power(sent).sum(axis=2), 1e-20)
    responses = (block.received * sent.conj()).sum(axis=2) / energies
    window = band_taper(waveform.used, np.blackman)
    offsets_hz = waveform.band * waveform.subcarrier_spacing_hz
    turns = np.exp(2j * np.pi * np.outer(offsets_hz, 2 * ranges_m / SPEED_OF_LIGHT_MPS))
    return np.asarray(responses @ (window[:, None] * turns) / window.sum())


def common_profile(profiles: ComplexArray) -> ComplexArray:
    """Return what the frames' profiles share, shape (channels, ranges), at unit energy.

    This first singular vector leaves each frame a phase of its own, as TX and RX wander apart.
    """
    vectors = np.linalg.svd(profiles.reshape(len(profiles), -1), full_matrices=False)[2]
    return np.asarray(vectors[0].reshape(profiles.shape[1:]))


def compare(profiles: ComplexArray, stored: ComplexArray) -> Comparison:
    """Fit a stored `common_profile` to the `range_profiles` of some frames."""
    energies = np.maximum(power(stored).sum(axis=1), 1e-30)

    def factors(profile: ComplexArray) -> ComplexArray:
        return np.asarray((profile * stored.conj()).sum(axis=1) / energies)

    whole = factors(profile := common_profile(profiles))
    explained = power(whole) * energies / np.maximum(power(profile).sum(axis=1), 1e-30)
    parts = np.array_split(profiles, min(_PARTS, len(profiles)))
    moved = np.array([factors(common_profile(part)) for part in parts]) * whole.conj()
    return Comparison(
        phases_rad=np.angle(whole * whole[0].conj()),
        misfit_db=float(to_db(1 - explained.min())),
        level_db=float(np.ptp(to_db(power(whole)))),
        unrest_rad=float(np.abs(np.angle(moved * moved[:, :1].conj())).max()),
    )
