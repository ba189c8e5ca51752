"""Opening the radio that a configuration names, behind the guard on emissions."""

from usrp_isac.config import Config
from usrp_isac.errors import RadioError
from usrp_isac.radio.backends import RadioRequest
from usrp_isac.radio.protocol import Radio


def open_radio(config: Config, *, transmit: bool, each: str = "capture") -> Radio:
    """Return the configured radio, tuned. One that emits is not touched without `transmit`."""
    require_transmit(config, transmit, each=each)
    return _open(config, config.burst_frames * config.waveform.frame_samples, transmit)


def open_to_listen(config: Config) -> Radio:
    """Return the configured radio, tuned, and with no burst to send."""
    return _open(config, 0, transmit=False)


def _open(config: Config, burst_samples: int, transmit: bool) -> Radio:
    request = RadioRequest(
        radio=config.radio,
        rx=config.rx,
        waveform=config.waveform,
        backoff_db=config.backoff_db,
        positions_m=config.array.positions_m if config.array else (0.0,),
        scene=config.scene,
        seed=config.seed,
        burst_samples=burst_samples,
        transmit=transmit,
    )
    return config.backend.open(request)


def require_transmit(config: Config, transmit: bool, *, each: str = "capture") -> None:
    """Refuse a back end that emits unless `transmit` allows it, and say what it would send.

    Args:
        config: The waveform and the radio.
        transmit: Whether the user allowed a real radio to emit.
        each: What the message calls one run of `config.observations` frames.
    """
    if config.backend.needs_transmit and not transmit:
        raise RadioError(
            f"nothing was sent: a real radio emits only with --transmit. It would send "
            f"{describe_emission(config, each=each)}. Check that you may use this band, and that a "
            "cable loopback has 30 dB of attenuation or more"
        )


def describe_emission(config: Config, *, each: str = "capture") -> str:
    """Return the frequency, the bandwidth, the gain and the duration of one capture's signal."""
    waveform = config.waveform
    retries = config.radio.retries
    duration_ms = config.observations * waveform.frame_duration_s * 1e3
    longest = f", or up to {(1 + retries) * duration_ms:.6g} ms with radio.retries at {retries}"
    return (
        f"{waveform.subcarriers * waveform.subcarrier_spacing_hz / 1e6:.6g} MHz of bandwidth on a "
        f"carrier of {waveform.carrier_hz / 1e9:.9g} GHz, at a TX gain of "
        f"{config.radio.tx.gain_db:g} dB, for {duration_ms:.6g} ms in each {each}"
        f"{longest if retries else ''}"
    )
