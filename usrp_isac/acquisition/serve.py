"""Lending this host's radio, within what its own configuration allows."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

from usrp_isac.acquisition.backends import open_radio, open_to_listen, require_transmit
from usrp_isac.config import Config
from usrp_isac.errors import ConfigError, require
from usrp_isac.radio.backends import BACKENDS
from usrp_isac.radio.remote.lease import Permit
from usrp_isac.radio.remote.limits import EmissionLimits
from usrp_isac.radio.remote.requests import Open
from usrp_isac.radio.remote.server import Server, radio_server
from usrp_isac.radio.settings import Port
from usrp_isac.support.files import PathLike


@contextmanager
def lend_radio(
    config: Config, endpoint: str, *, keys: PathLike | None = None, transmit: bool = False
) -> Iterator[Server]:
    """Yield a server for the configured radio, ready to run.

    Args:
        config: The radio, and the band, the TX gain and the backoff that no client may exceed.
        endpoint: Where to listen.
        keys: The server's folder of keys, which any address but loopback needs.
        transmit: Allow a real radio to emit. The simulator does not need it.
    """
    require(
        not config.backend.remote,
        f"radio.backend is {config.radio.backend}, and a server lends only a radio of its own; "
        f"use {' or '.join(name for name, backend in BACKENDS.items() if not backend.remote)}",
    )
    grant = partial(_grant, config, transmit)
    with radio_server(endpoint, keys, grant, capacity=config.radio.buffer_samples) as server:
        if transmit:
            # A radio that cannot be opened is better found now, by someone who is beside it.
            open_radio(config, transmit=True).close()
        yield server


def _grant(own: Config, transmit: bool, request: Open) -> Permit:
    limits, listens = EmissionLimits(own.waveform, own.backoff_db), request.burst_samples == 0
    gain_db, most_db = request.tx.gain_db, own.radio.tx.gain_db
    limits.check_band(request.waveform)
    if not listens:
        limits.check_signal(request.waveform, request.backoff_db)
        require(
            gain_db <= most_db,
            f"radio.tx.gain_db is {gain_db:g}, over the server's {most_db:g} dB; use at most that",
        )
    own = _with_channels(own, request)
    radio = replace(
        own.radio,
        tx=own.radio.tx if listens else _port("tx", request.tx, own.radio.tx),
        rx=_port("rx", request.rx, own.rx),
        retries=request.retries,
    )
    config = replace(
        own,
        waveform=request.waveform,
        radio=radio,
        backoff_db=request.backoff_db,
        seed=request.seed,
        observations=max(request.burst_samples // request.waveform.frame_samples, 1),
        frames_per_burst=None,
    )
    if listens:
        return Permit(partial(open_to_listen, config), _refuse, config.channels)
    if config.backend.emits:
        require(
            transmit,
            "nothing was sent: the server was started without --transmit; restart it with that",
        )
        require_transmit(config, request.transmit)
    return Permit(
        partial(open_radio, config, transmit=transmit),
        lambda held: limits.check_samples(held, request.waveform),
        config.channels,
    )


def _with_channels(own: Config, request: Open) -> Config:
    """Return the server's configuration with its whole array, or with just its first channel."""
    antennas = own.array.positions_m if own.array else ()
    if request.positions_m:
        require(
            request.positions_m == antennas,
            f"array.positions_m is {list(request.positions_m)!s:.200}, but the server's "
            f"configuration has {list(antennas) or 'no array'}; give both the same antennas",
        )
        return own
    impairments = replace(own.scene.impairments, channels=own.scene.impairments.channels[:1])
    return replace(
        own,
        array=None,
        radio=replace(own.radio, rx=replace(own.rx, channel=own.rx.numbers[0], channels=())),
        scene=replace(own.scene, impairments=impairments),
    )


def _refuse(samples: object) -> None:
    raise ConfigError("nothing was sent: the radio was opened to listen; open it to transmit")


def _port(side: str, asked: Port, own: Port) -> Port:
    """Return the server's port at the client's gain. The cabling is not the client's to change."""
    for name in ("channel", "channels", "antenna", "bandwidth_hz"):
        wanted, fixed = getattr(asked, name), getattr(own, name)
        require(
            wanted in (getattr(Port(), name), fixed) or str(wanted).lower() == str(fixed).lower(),
            f"radio.{side}.{name} is {wanted!r:.60}, but the server's configuration decides it, "
            f"and has {'the default' if fixed is None else repr(fixed)}; leave it out",
        )
    return replace(own, gain_db=asked.gain_db)
