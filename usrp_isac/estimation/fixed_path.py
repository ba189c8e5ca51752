"""The phases between receive channels, from a path that does not move, such as the leak.

Such a path reaches each antenna as it did at the calibration. Its complex range profile in channel
n is then cₙ times the one that was stored, and the angle of cₙ / c₀ is what that channel's
oscillator has turned by since. A profile of another shape or level shows that the path has changed.
"""

from dataclasses import dataclass

import numpy as np

from usrp_isac.estimation.fourier import band_taper
from usrp_isac.ofdm.frames import FrameBlock
from usrp_isac.ofdm.waveform import SPEED_OF_LIGHT_MPS
from usrp_isac.support.arrays import ComplexArray, RealArray, power, to_db

PROFILE_CELLS = np.arange(-1.5, 2, 0.5)
"""Where a path's profile is sampled, in range cells from the path."""

# To see whether the phases are steady, the frames are also compared in this many parts.
_PARTS = 4


@dataclass(frozen=True, eq=False)
class Comparison:
    """A path as it is now, against the same path at the calibration.

    Attributes:
        phases_rad: The change of each channel's phase, less the first one's, shape (channels,).
        misfit_db: The share of a profile's power that the stored shape does not explain, in the
            worst channel.
        level_db: The greatest change of one channel's level against another's.
        drift_rad: The greatest difference between a phase from a quarter of the frames and that
            from all of them.
    """

    phases_rad: RealArray
    misfit_db: float
    level_db: float
    drift_rad: float


def range_profiles(block: FrameBlock, ranges_m: RealArray) -> ComplexArray:
    """Return each frame's static channel at some ranges, shape (frames, channels, ranges).

    At the range r it is Σ w·H·exp(j4π·f·r/c) / Σ w over the subcarriers' offsets f, so a path at r
    gives its own amplitude. The Blackman window w keeps echoes 58 dB down from three cells away.
    """
    waveform = block.timing.waveform
    sent = block.sent[:, None]
    energies = np.maximum(power(sent).sum(axis=2), 1e-20)
    responses = (block.received * sent.conj()).sum(axis=2) / energies
    window = band_taper(waveform.used, np.blackman)
    offsets_hz = waveform.band * waveform.subcarrier_spacing_hz
    steering = np.exp(2j * np.pi * np.outer(offsets_hz, 2 * ranges_m / SPEED_OF_LIGHT_MPS))
    return np.asarray(responses @ (window[:, None] * steering) / window.sum())


def common_profile(profiles: ComplexArray) -> ComplexArray:
    """Return the profile that all frames share, shape (channels, ranges), at unit energy.

    It is the first right singular vector. Unlike a mean, that allows each frame a phase of its
    own, as the oscillators of the transmitter and the receiver wander apart.

    Args:
        profiles: The result of `range_profiles`, shape (frames, channels, ranges).
    """
    _, _, vectors = np.linalg.svd(profiles.reshape(len(profiles), -1), full_matrices=False)
    return np.asarray(vectors[0].reshape(profiles.shape[1:]))


def compare(profiles: ComplexArray, stored: ComplexArray) -> Comparison:
    """Fit each channel's profile p as c times its stored one s, with c = Σ p·s* / Σ |s|².

    Args:
        profiles: The result of `range_profiles` now, shape (frames, channels, ranges).
        stored: The `common_profile` at the calibration, shape (channels, ranges).
    """
    stored_energies = np.maximum(power(stored).sum(axis=1), 1e-30)

    def fit_gains(profile: ComplexArray) -> ComplexArray:
        return np.asarray((profile * stored.conj()).sum(axis=1) / stored_energies)

    profile = common_profile(profiles)
    gains = fit_gains(profile)
    explained = power(gains) * stored_energies / np.maximum(power(profile).sum(axis=1), 1e-30)
    parts = np.array_split(profiles, min(_PARTS, len(profiles)))
    changes = np.array([fit_gains(common_profile(part)) for part in parts]) * gains.conj()
    return Comparison(
        phases_rad=np.angle(gains * gains[0].conj()),
        misfit_db=float(to_db(1 - explained.min())),
        level_db=float(np.ptp(to_db(power(gains)))),
        drift_rad=float(np.abs(np.angle(changes * changes[:, :1].conj())).max()),
    )
