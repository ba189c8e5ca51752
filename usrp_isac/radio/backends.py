"""The table of back ends: how each kind of radio is opened, and whether it emits.

The rest of the package asks a back end's row what it needs to know, and never compares its name.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from usrp_isac.capture.calibration import MAX_DELAY_SAMPLES
from usrp_isac.errors import ConfigError
from usrp_isac.ofdm.waveform import Waveform
from usrp_isac.radio.protocol import Radio
from usrp_isac.radio.settings import Port, RadioConfig
from usrp_isac.radio.simulator.radio import LoopbackRadio
from usrp_isac.radio.simulator.scene import Scene
from usrp_isac.radio.usrp.radio import UsrpRadio
from usrp_isac.support.arrays import from_db
from usrp_isac.support.files import name_key


@dataclass(frozen=True)
class RadioRequest:
    """What a radio is opened for.

    Attributes:
        radio: The configuration's `radio` section, as it was given.
        rx: Its receiving port, with a channel for each antenna.
        waveform: Gives the carrier, the sample rate and the band.
        backoff_db: How far the signal's mean power will lie under full scale.
        positions_m: Each receive antenna's position along a line.
        scene: What a simulator sees.
        seed: Decides a simulator's noise.
        burst_samples: The longest burst to come. With 0 the radio only listens.
        transmit: Whether the user allowed a real radio to emit.
    """

    radio: RadioConfig
    rx: Port
    waveform: Waveform
    backoff_db: float
    positions_m: tuple[float, ...]
    scene: Scene
    seed: int
    burst_samples: int
    transmit: bool


@dataclass(frozen=True)
class Backend:
    """One kind of radio. The defaults describe a real transceiver that this host drives.

    Attributes:
        open: Returns the radio, tuned, without sending anything.
        emits: Whether a burst may leave an antenna. If so, the radio is opened to send only with
            `--transmit`.
        simulated: Whether its samples are computed. They then do not depend on the time of day,
            and the host need not keep pace with them.
        remote: Whether a server lends it. Only the server knows whether its radio emits, so the
            server is told of `--transmit`, and refuses without it.
        uses_uhd: Whether UHD drives it, so that `doctor` checks UHD and its network link.
    """

    open: Callable[[RadioRequest], Radio]
    emits: bool = True
    simulated: bool = False
    remote: bool = False
    uses_uhd: bool = False

    @property
    def needs_transmit(self) -> bool:
        """Whether this host must refuse to open it for sending without `--transmit`."""
        return self.emits and not self.remote


def _open_simulator(request: RadioRequest) -> Radio:
    waveform = request.waveform
    return LoopbackRadio(
        request.scene,
        carrier_hz=waveform.carrier_hz,
        sample_rate_hz=waveform.sample_rate_hz,
        tx_power=from_db(-request.backoff_db),
        occupancy=float(waveform.used.sum()) / waveform.fft_size,
        rng=np.random.default_rng([request.seed, 0]),
        positions_m=request.positions_m,
    )


def _open_usrp(request: RadioRequest) -> Radio:
    # A burst may end in silence, for as long as the radio's own delay.
    longest = request.burst_samples + MAX_DELAY_SAMPLES if request.burst_samples else 0
    return UsrpRadio(replace(request.radio, rx=request.rx), request.waveform, longest=longest)


def _open_remote(request: RadioRequest) -> Radio:
    # No other back end needs ZeroMQ.
    from usrp_isac.radio.remote.radio import RemoteRadio
    from usrp_isac.radio.remote.requests import Open

    opening = Open(
        waveform=request.waveform,
        tx=request.radio.tx,
        rx=request.radio.rx,
        backoff_db=request.backoff_db,
        seed=request.seed,
        burst_samples=request.burst_samples,
        transmit=request.transmit,
        retries=request.radio.retries,
        positions_m=request.positions_m if len(request.positions_m) > 1 else (),
    )
    return RemoteRadio(request.radio, opening)


BACKENDS = {
    "loopback": Backend(_open_simulator, emits=False, simulated=True),
    "usrp": Backend(_open_usrp, uses_uhd=True),
    "remote": Backend(_open_remote, remote=True),
}


def backend_key(spelling: str) -> str:
    """Return a back end's key in `BACKENDS`, from such as `USRP`, or raise `ConfigError`."""
    for name in BACKENDS:
        if name_key(name) == name_key(str(spelling)):
            return name
    raise ConfigError(f"radio.backend is {spelling!r:.60}; use one of {', '.join(BACKENDS)}")


def is_simulated(settings: dict[str, Any]) -> bool:
    """Return whether the radio that reported these settings is a simulator.

    A server may name a back end that this release lacks. Such a radio is taken to be real.
    """
    backend = BACKENDS.get(str(settings.get("backend")))
    return backend is not None and backend.simulated
