"""The simulated radio: a scene, white noise and a 16-bit converter."""

import math
from collections.abc import Generator, Iterable
from typing import Any

import numpy as np

from usrp_isac.arrays import ComplexArray, from_db
from usrp_isac.capture.samples import quantise
from usrp_isac.ofdm.waveform import SPEED_OF_LIGHT_MPS
from usrp_isac.radio.propagation import Path, propagate
from usrp_isac.radio.protocol import Event, Samples, Started
from usrp_isac.radio.scene import Scene

# Where a careful operator would set the gain: clear of clipping, and 78 dB over quantisation.
RX_LEVEL_DBFS = -20.0
LEAD_S = 0.1


class LoopbackRadio:
    """A `Radio` whose receiver hears its transmitter through a simulated scene.

    Args:
        scene: The paths and SNR_in. Each burst sees it anew, with moving targets passing their
            stated range at the burst's middle.
        carrier_hz: The carrier frequency.
        sample_rate_hz: The sample rate.
        tx_power: The mean power of the samples that will be sent.
        occupancy: The share of the sample rate that they fill; SNR_in holds within that share.
        rng: The source of noise.
    """

    def __init__(
        self,
        scene: Scene,
        *,
        carrier_hz: float,
        sample_rate_hz: float,
        tx_power: float,
        occupancy: float,
        rng: np.random.Generator,
    ) -> None:
        self._carrier_hz, self._sample_rate_hz, self._rng = carrier_hz, sample_rate_hz, rng
        self._clock = 0
        snr = from_db(scene.snr_db) * occupancy
        noise_power = from_db(RX_LEVEL_DBFS) / (1 + snr)
        self._noise_rms = math.sqrt(noise_power / 2)
        total = sum(from_db(path.gain_db) for path in scene.paths)
        self._paths = [
            Path(
                amplitude=math.sqrt(from_db(path.gain_db) / total * snr * noise_power / tx_power),
                delay=2 * path.range_m / SPEED_OF_LIGHT_MPS * sample_rate_hz,
                drift=2 * path.velocity_mps / SPEED_OF_LIGHT_MPS,
            )
            for path in scene.paths
        ]

    @property
    def settings(self) -> dict[str, Any]:
        """The settings, which a simulator meets exactly."""
        return {
            "backend": "loopback",
            "carrier_hz": self._carrier_hz,
            "sample_rate_hz": self._sample_rate_hz,
        }

    def burst(self, blocks: Iterable[ComplexArray], length: int) -> Generator[Event, None, None]:
        """Send a burst through the scene; see `Radio.burst`."""
        index = self._clock + round(LEAD_S * self._sample_rate_hz)
        self._clock = index + length
        yield Started(index)
        carrier = self._carrier_hz / self._sample_rate_hz
        for echo in propagate(blocks, length, self._paths, carrier=carrier):
            noise = self._rng.standard_normal(2 * len(echo), np.float32) * self._noise_rms
            yield Samples(index, quantise(echo + noise.view(np.complex64)))
            index += len(echo)

    def close(self) -> None:
        """Do nothing: there is no device to release."""
