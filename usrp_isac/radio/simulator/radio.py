"""The simulated radio: a scene, white noise, interference, impairments and a 16-bit converter."""

import cmath
import math
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import closing
from typing import Any, cast

import numpy as np

from usrp_isac import kernel
from usrp_isac.capture.metadata import Fault
from usrp_isac.capture.samples import quantise
from usrp_isac.ofdm.waveform import SPEED_OF_LIGHT_MPS
from usrp_isac.radio.protocol import Event, Samples, Started
from usrp_isac.radio.simulator.impairments import Mismatch, Oscillators
from usrp_isac.radio.simulator.interference import PacketSource, ToneSource
from usrp_isac.radio.simulator.link_budget import path_snrs
from usrp_isac.radio.simulator.multipath import Leak, Wander, band_power
from usrp_isac.radio.simulator.propagation import Path, propagate
from usrp_isac.radio.simulator.scene import Scene
from usrp_isac.support.arrays import ComplexArray, RealArray, from_db
from usrp_isac.support.threads import ahead, thread_count

# Where a careful operator would set the gain: clear of clipping, and 78 dB over quantisation.
RX_LEVEL_DBFS = -20.0
LEAD_S = 0.1
_THREADED_SAMPLES = 2**19


class LoopbackRadio:
    """A `Radio` whose receiver hears its transmitter through a simulated scene.

    Drift, the leak's wander and interference run on time on air: the samples sent since the radio
    was opened, without the pauses between bursts.

    Args:
        scene: The paths and SNR_in. Moving targets pass their stated range at the middle of each
            burst or, with a `motion_period_s`, of the first.
        carrier_hz: The carrier frequency.
        sample_rate_hz: The sample rate.
        tx_power: The mean power of the samples that will be sent.
        occupancy: The share of the sample rate that they fill; SNR_in holds within that share.
        rng: The source of noise.
        positions_m: Each receive channel's antenna. Every channel has its own noise.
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
        positions_m: Sequence[float] = (0.0,),
    ) -> None:
        self._carrier_hz, self._sample_rate_hz, self._rng = carrier_hz, sample_rate_hz, rng
        self._clock = self._sent = self._burst_start = 0
        self._impairments, self._tx_power = scene.impairments, tx_power
        mismatches = scene.impairments.channels or [Mismatch()] * len(positions_m)
        self._own_delay = own_delay = scene.impairments.delay_s * sample_rate_hz
        self._tail = math.ceil(own_delay + max(m.delay_s for m in mismatches) * sample_rate_hz)
        band = {"carrier_hz": carrier_hz, "bandwidth_hz": occupancy * sample_rate_hz}
        snrs = [snr * occupancy for snr in path_snrs(scene, **band)]
        tones = [(tone, from_db(tone.inr_db) * occupancy) for tone in scene.tones]
        packets = [(each, from_db(each.inr_db) * occupancy) for each in scene.packets]
        inrs = [inr for _, inr in (*tones, *packets)]
        noise_power = from_db(RX_LEVEL_DBFS) / (1 + sum(snrs) + sum(inrs))
        self._noise_rms = math.sqrt(noise_power / 2)

        # A stream apart, so that a seed gives the same noise with these and without.
        site_rng = np.random.Generator(cast(np.random.PCG64, rng.bit_generator).jumped())
        gains = [cmath.rect(math.sqrt(from_db(m.gain_db)), m.phase_rad) for m in mismatches]
        if scene.impairments.random_phases:
            gains = [gain * cmath.exp(2j * math.pi * site_rng.random()) for gain in gains]
        self._scene, self._band, self._first_middle = scene, band, math.nan
        self._power_scale = occupancy * noise_power / tx_power
        self._antennas = list(zip(positions_m, gains, mismatches, strict=True))
        taps = scene.leak.taps if scene.leak else ()
        self._wanders = [self._wander(scene.leak, site_rng) for _ in taps] or [None]
        self._interferers: list[ToneSource | PacketSource] = [
            *(ToneSource(tone, inr * noise_power, sample_rate_hz) for tone, inr in tones),
            *(PacketSource(p, inr * noise_power, sample_rate_hz, site_rng) for p, inr in packets),
        ]

    @property
    def settings(self) -> dict[str, Any]:
        """The settings, which a simulator meets exactly."""
        phases = {"channel_phases": self._impairments.channel_phases}
        return {
            "backend": "loopback",
            "carrier_hz": self._carrier_hz,
            "sample_rate_hz": self._sample_rate_hz,
            **(phases if len(self._antennas) > 1 else {}),
        }

    def listen(self, length: int) -> Generator[Event, None, None]:
        """Receive the scene without a signal; see `Radio.listen`."""
        silence = np.zeros(2**17, np.complex64)
        return self.burst((silence[: length - at] for at in range(0, length, len(silence))), length)

    def send(self, blocks: Iterable[ComplexArray], length: int) -> list[Fault]:
        """Take a burst that nobody hears; see `Radio.send`."""
        self._clock += sum(map(len, blocks))
        return []

    def burst(self, blocks: Iterable[ComplexArray], length: int) -> Generator[Event, None, None]:
        """Send a burst through the scene; see `Radio.burst`."""
        origin, tail = self._clock + round(LEAD_S * self._sample_rate_hz), self._tail
        self._clock = origin + length + tail
        self._burst_start, self._sent = self._sent, self._sent + length
        if math.isnan(self._first_middle):
            self._first_middle = origin + length / 2
        elapsed_s = (origin + length / 2 - self._first_middle) / self._sample_rate_hz
        channels = self._paths(self._scene.after(elapsed_s))
        yield Started(origin)
        start = expected = 0
        for samples in self._receive(blocks, length, tail, channels):
            pairs = quantise(samples.T)
            for first, end in self._impairments.kept(
                start, start + len(pairs), self._sample_rate_hz
            ):
                if first > expected:
                    yield Fault("dropped", origin + expected)
                yield Samples(origin + first, pairs[first - start : end - start])
                expected = end
            start += len(pairs)
        if start > expected:
            yield Fault("dropped", origin + expected)

    def close(self) -> None:
        """Do nothing: there is no device to release."""

    def _paths(self, scene: Scene) -> list[list[Path]]:
        """Return each channel's paths."""
        channels: list[list[Path]] = [[] for _ in self._antennas]
        for index, snr in enumerate(path_snrs(scene, **self._band)):
            rays = scene.rays(index)
            scale = math.sqrt(snr * self._power_scale / band_power(rays, **self._band))
            wanders = self._wanders if scene.is_leak(index) else [None] * len(rays)
            for ray, wander in zip(rays, wanders, strict=True):
                drift = 2 * ray.velocity_mps / SPEED_OF_LIGHT_MPS
                for paths, (position_m, gain, own) in zip(channels, self._antennas, strict=True):
                    # A channel's delay is at baseband, so the carrier's turn over it is taken back.
                    turn = cmath.exp(2j * math.pi * self._carrier_hz * own.delay_s)
                    delay = (ray.delay_s(position_m) + own.delay_s) * self._sample_rate_hz
                    amplitude = scale * ray.amplitude * gain * turn
                    paths.append(Path(amplitude, delay + self._own_delay, drift, wander))
        return channels

    def _wander(
        self, leak: Leak | None, rng: np.random.Generator
    ) -> Callable[[RealArray], RealArray] | None:
        """Return a new tap's phase, as a function of the sample within the current burst."""
        if leak is None or not leak.wander_rad:
            return None
        wander = Wander(leak, rng)
        return lambda index: wander.phase_rad((self._burst_start + index) / self._sample_rate_hz)

    def _receive(
        self, blocks: Iterable[ComplexArray], length: int, tail: int, channels: list[list[Path]]
    ) -> Iterator[ComplexArray]:
        """Yield what reaches the converters, shape (channels, samples)."""
        faults, now = self._impairments, self._burst_start
        oscillators = Oscillators(faults, self._sample_rate_hz, self._rng)
        sent = (faults.amplify(block, self._tx_power) for block in blocks)
        carrier = self._carrier_hz / self._sample_rate_hz
        echoes = propagate(
            sent, length, channels, carrier=carrier, tail=tail, passband=faults.passband
        )
        # The frames and their echoes are made on a thread, and the noise on this one.
        threaded = length >= _THREADED_SAMPLES and thread_count(_THREADED_SAMPLES) > 1
        with closing(ahead(echoes, threaded=threaded)) as made:
            for echo in made:
                noise = kernel.standard_normal(self._rng, (len(echo), 2 * echo.shape[1]))
                noise *= self._noise_rms
                received = faults.drift(oscillators.turn(echo), now, self._sample_rate_hz)
                received += noise.view(np.complex64)
                for interferer in self._interferers:
                    interferer.add_to(received, now)
                now += echo.shape[1]
                yield faults.mix_down(received, from_db(RX_LEVEL_DBFS))
