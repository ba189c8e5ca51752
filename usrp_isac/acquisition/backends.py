"""Opening the radio that a configuration names: the simulator, a USRP or a server's."""

from dataclasses import replace

import numpy as np

from usrp_isac.capture.calibration import MAX_DELAY_SAMPLES
from usrp_isac.config import Config
from usrp_isac.errors import RadioError
from usrp_isac.radio.protocol import Radio
from usrp_isac.radio.simulator.radio import LoopbackRadio
from usrp_isac.radio.usrp.radio import UsrpRadio
from usrp_isac.support.arrays import from_db


def open_radio(config: Config, *, transmit: bool, each: str = "capture") -> Radio:
    """Return the configured radio, tuned. A real one is not touched without `transmit`."""
    if config.radio.backend == "usrp":
        require_transmit(config, transmit, each=each)
    return _open(config, config.burst_frames * config.waveform.frame_samples, transmit)


def open_to_listen(config: Config) -> Radio:
    """Return the configured radio, tuned, and unable to transmit."""
    return _open(config, 0, transmit=False)


def _open(config: Config, burst_samples: int, transmit: bool) -> Radio:
    waveform = config.waveform
    if config.radio.backend == "loopback":
        return LoopbackRadio(
            config.scene,
            carrier_hz=waveform.carrier_hz,
            sample_rate_hz=waveform.sample_rate_hz,
            tx_power=from_db(-config.backoff_db),
            occupancy=float(waveform.used.sum()) / waveform.fft_size,
            rng=np.random.default_rng([config.seed, 0]),
            positions_m=config.array.positions_m if config.array else (0.0,),
        )
    if config.radio.backend == "remote":
        return _open_remote(config, burst_samples, transmit)
    longest = burst_samples and burst_samples + MAX_DELAY_SAMPLES
    return UsrpRadio(replace(config.radio, rx=config.rx), waveform, longest=longest)


def _open_remote(config: Config, burst_samples: int, transmit: bool) -> Radio:
    from usrp_isac.radio.remote.radio import RemoteRadio
    from usrp_isac.radio.remote.requests import Open

    # Only the server knows whether its radio is real, so it is the one to ask for `transmit`.
    request = Open(
        waveform=config.waveform,
        tx=config.radio.tx,
        rx=config.radio.rx,
        backoff_db=config.backoff_db,
        seed=config.seed,
        burst_samples=burst_samples,
        transmit=transmit,
        retries=config.radio.retries,
        positions_m=config.array.positions_m if config.array and config.channels > 1 else (),
    )
    return RemoteRadio(config.radio, request)


def require_transmit(config: Config, transmit: bool, *, each: str = "capture") -> None:
    """Refuse to go on without `transmit`, saying what a real radio would send."""
    if not transmit:
        raise RadioError(
            f"nothing was sent: a real radio emits only with --transmit. It would send "
            f"{describe_emission(config, each=each)}. Check that you may use this band, and that a "
            "cable loopback has 30 dB of attenuation or more"
        )


def describe_emission(config: Config, *, each: str = "capture") -> str:
    """Return the frequency, the bandwidth, the gain and the duration of one capture's signal."""
    waveform, retries = config.waveform, config.radio.retries
    duration_ms = config.observations * waveform.frame_duration_s * 1e3
    longest = f", or up to {(1 + retries) * duration_ms:.6g} ms with radio.retries at {retries}"
    return (
        f"{waveform.subcarriers * waveform.subcarrier_spacing_hz / 1e6:.6g} MHz of bandwidth on a "
        f"carrier of {waveform.carrier_hz / 1e9:.9g} GHz, at a TX gain of "
        f"{config.radio.tx.gain_db:g} dB, for {duration_ms:.6g} ms in each {each}"
        f"{longest if retries else ''}"
    )
