"""Lending this host's radio, within what its own configuration allows."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

from usrp_isac.config import Config
from usrp_isac.errors import require
from usrp_isac.ofdm.waveform import Waveform
from usrp_isac.radio.protocol import Radio
from usrp_isac.radio.remote.requests import Open
from usrp_isac.radio.remote.server import Server, radio_server
from usrp_isac.radio.settings import Port
from usrp_isac.receiver import open_radio, require_transmit
from usrp_isac.support.files import PathLike


@contextmanager
def lend_radio(
    config: Config, endpoint: str, *, keys: PathLike | None = None, transmit: bool = False
) -> Iterator[Server]:
    """Yield a server for the configured radio, ready to run.

    Args:
        config: The radio, and the band and the TX gain that no client may exceed.
        endpoint: Where to listen.
        keys: The server's folder of keys, which any address but loopback needs.
        transmit: Allow a real radio to emit. The simulator does not need it.
    """
    require(
        config.radio.backend != "remote",
        "radio.backend is remote, and a server lends only a radio of its own; use usrp or loopback",
    )
    grant = partial(_grant, config, transmit)
    with radio_server(endpoint, keys, grant, capacity=config.radio.buffer_samples) as server:
        if transmit:
            # A radio that cannot be opened is better found now, by someone who is beside it.
            open_radio(config, transmit=True).close()
        yield server


def _grant(own: Config, transmit: bool, request: Open) -> Callable[[], Radio]:
    _require_within_band(request.waveform, own.waveform)
    gain_db, most_db = request.tx.gain_db, own.radio.tx.gain_db
    require(
        gain_db <= most_db,
        f"radio.tx.gain_db is {gain_db:g}, over the server's {most_db:g} dB; use at most that",
    )
    least_db = own.backoff_db - (most_db - gain_db)
    require(
        request.backoff_db >= least_db,
        f"backoff_db is {request.backoff_db:g}, which at this gain sends more power than the "
        f"server's configuration does; use at least {least_db:g}",
    )
    radio = replace(
        own.radio,
        tx=_port("tx", request.tx, own.radio.tx),
        rx=_port("rx", request.rx, own.radio.rx),
    )
    config = replace(
        own,
        waveform=request.waveform,
        radio=radio,
        backoff_db=request.backoff_db,
        seed=request.seed,
        observations=max(request.burst_samples // request.waveform.frame_samples, 1),
    )
    if radio.backend != "loopback":
        require(
            transmit,
            "nothing was sent: the server was started without --transmit; restart it with that",
        )
        require_transmit(config, request.transmit)
    return partial(open_radio, config, transmit=transmit)


def _require_within_band(asked: Waveform, own: Waveform) -> None:
    # The samples could fill the whole sample rate, whatever subcarriers the client names.
    for what, edges in (("signal", _signal_edges), ("sample rate", _sampled_edges)):
        (low, high), (lowest, highest) = edges(asked), edges(own)
        require(
            lowest - 1 <= low and high <= highest + 1,
            f"the {what} spans {low / 1e6:.9g} to {high / 1e6:.9g} MHz, outside the server's "
            f"frequency range of {lowest / 1e6:.9g} to {highest / 1e6:.9g} MHz; use its "
            f"waveform, with carrier_hz {own.carrier_hz / 1e9:.9g} GHz and sample_rate_hz "
            f"{own.sample_rate_hz / 1e6:.9g} MS/s",
        )


def _signal_edges(waveform: Waveform) -> tuple[float, float]:
    low = waveform.carrier_hz + int(waveform.band[0]) * waveform.subcarrier_spacing_hz
    return low, low + waveform.subcarriers * waveform.subcarrier_spacing_hz


def _sampled_edges(waveform: Waveform) -> tuple[float, float]:
    half = waveform.sample_rate_hz / 2
    return waveform.carrier_hz - half, waveform.carrier_hz + half


def _port(side: str, asked: Port, own: Port) -> Port:
    """Return the server's port at the client's gain. The cabling is not the client's to change."""
    for name in ("channel", "antenna", "bandwidth_hz"):
        wanted, fixed = getattr(asked, name), getattr(own, name)
        require(
            wanted in (getattr(Port(), name), fixed) or str(wanted).lower() == str(fixed).lower(),
            f"radio.{side}.{name} is {wanted!r:.60}, but the server's configuration decides it, "
            f"and has {'the default' if fixed is None else repr(fixed)}; leave it out",
        )
    return replace(own, gain_db=asked.gain_db)
