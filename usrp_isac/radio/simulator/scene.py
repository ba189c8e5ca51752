"""What the simulated radio sees."""

import cmath
import math
from dataclasses import dataclass, field, replace

from usrp_isac.errors import require, require_between
from usrp_isac.radio.simulator.impairments import Impairments
from usrp_isac.radio.simulator.interference import Packets, Tone
from usrp_isac.radio.simulator.multipath import Ground, Leak, Ray
from usrp_isac.support import schema

FOREVER_S = 1e9


@dataclass(frozen=True)
class Target:
    """A point that reflects.

    Attributes:
        range_m: Its range at the middle of the capture.
        velocity_mps: Its range rate: positive moves away.
        gain_db: Its echo's power, relative to the scene's other paths. In a physical scene it
            is added to the radar equation's, as for a target off the antennas' axis.
        rcs_m2: Its radar cross-section, in a physical scene.
        corner_edge_m: The inner edge of a triangular corner reflector, in place of `rcs_m2`.
        height_m: Its height over the scene's ground; None is the antennas' height.
        azimuth_deg: Its direction from broadside, positive towards the array's greater positions.
        cross_velocity_mps: Its speed across the line of sight, towards greater azimuth.
    """

    range_m: float = 15.0
    velocity_mps: float = 0.0
    gain_db: float = 0.0
    rcs_m2: float | None = None
    corner_edge_m: float | None = None
    height_m: float | None = None
    azimuth_deg: float = field(default=0.0, metadata=schema.IF_SET)
    cross_velocity_mps: float = field(default=0.0, metadata=schema.IF_SET)

    def __post_init__(self) -> None:
        require_between("range_m", self.range_m, 0, 1e6)
        require_between("velocity_mps", self.velocity_mps, -1e4, 1e4)
        require_between("cross_velocity_mps", self.cross_velocity_mps, -1e4, 1e4)
        require_between("gain_db", self.gain_db, -200, 200)
        require_between("azimuth_deg", self.azimuth_deg, -90, 90)
        if self.rcs_m2 is not None:
            require_between("rcs_m2", self.rcs_m2, 1e-10, 1e10)
            require(self.corner_edge_m is None, "rcs_m2 and corner_edge_m are both given; keep one")
        if self.corner_edge_m is not None:
            require_between("corner_edge_m", self.corner_edge_m, 1e-3, 100)
        if self.height_m is not None:
            require_between("height_m", self.height_m, 0.01, 1e4)

    def after(self, time_s: float) -> "Target":
        """Return the point once it has moved in a straight line for so long."""
        velocity = complex(self.velocity_mps, self.cross_velocity_mps)
        if not velocity:
            return self
        range_m, turn = cmath.polar(self.range_m + velocity * time_s)
        velocity *= cmath.rect(1, -turn)
        return replace(
            self,
            range_m=min(max(range_m, 0.01), 1e6),
            velocity_mps=velocity.real,
            cross_velocity_mps=velocity.imag,
            # A line of antennas sees what is behind it as its mirror image in front.
            azimuth_deg=math.degrees(math.asin(math.sin(math.radians(self.azimuth_deg) + turn))),
        )


@dataclass(frozen=True)
class Hardware:
    """What the radar equation needs to know of the radio. Power and gains default to the paper's.

    Attributes:
        tx_power_dbm: The mean transmit power.
        tx_antenna_gain_db: Over an isotropic antenna.
        rx_antenna_gain_db: The same for the receiver's.
        loss_db: What cables and the like take from an echo, both ways together.
        noise_figure_db: The receiver's, at the gain that is used.
        isolation_db: How far the leak lies under the transmit power; None for none.
    """

    tx_power_dbm: float = 20.0
    tx_antenna_gain_db: float = 15.0
    rx_antenna_gain_db: float = 15.0
    loss_db: float = 0.0
    noise_figure_db: float = 8.0
    isolation_db: float | None = None

    def __post_init__(self) -> None:
        for name in ("tx_power_dbm", "tx_antenna_gain_db", "rx_antenna_gain_db"):
            require_between(name, getattr(self, name), -100, 100)
        for name in ("loss_db", "noise_figure_db", "isolation_db"):
            require_between(name, getattr(self, name) or 0, 0, 200)


@dataclass(frozen=True)
class Scene:
    """The paths from the transmitter to the receiver, and the noise.

    Attributes:
        snr_db: SNR_in: the power of all paths together over the noise, per used resource element.
            None is the paper's 4 dB, or with `hardware` what the radar equation gives.
        targets: What is to be measured.
        clutter: The site's other echoes, which act just as targets do.
        self_interference_db: The power of the direct leak, on the scale of the targets'
            `gain_db`; None for no leak.
        hardware: Makes the scene physical: the radar equation then sets every power and SNR_in.
        impairments: The radio's own faults.
        leak: The leak's taps and their wander; None is one steady tap at zero range.
        ground: Gives each target and each piece of clutter its bounces; None is free space.
        tones: Steady lines in the band.
        packets: Other radios' packets.
        motion_period_s: Has paths move on from burst to burst, from their stated places in the
            first, and start over after so long. Without it every burst finds them in those places.
    """

    snr_db: float | None = None
    targets: tuple[Target, ...] = ()
    clutter: tuple[Target, ...] = ()
    self_interference_db: float | None = None
    hardware: Hardware | None = None
    impairments: Impairments = field(default_factory=Impairments)
    leak: Leak | None = None
    ground: Ground | None = None
    tones: tuple[Tone, ...] = ()
    packets: tuple[Packets, ...] = ()
    motion_period_s: float | None = field(default=None, metadata=schema.IF_SET)

    def __post_init__(self) -> None:
        if self.snr_db is not None:
            require_between("snr_db", self.snr_db, -300, 300)
        if self.self_interference_db is not None:
            require_between("self_interference_db", self.self_interference_db, -200, 200)
        if self.motion_period_s is not None:
            require_between("motion_period_s", self.motion_period_s, 1e-3, FOREVER_S)
        for kind, paths in (("targets", self.targets), ("clutter", self.clutter)):
            for index, path in enumerate(paths):
                self._check_path(f"{kind}[{index}]", path)
        if self.hardware is not None:
            require(
                self.snr_db is None,
                "snr_db is given, but with hardware the radar equation sets SNR_in; remove one",
            )
            require(
                self.self_interference_db is None,
                "self_interference_db is given with hardware; use hardware.isolation_db",
            )
        level = "self_interference_db" if self.hardware is None else "hardware.isolation_db"
        require(
            self.leak is None or self._leak_db is not None,
            f"leak has a shape, but no power; add scene.{level}",
        )

    def _check_path(self, key: str, path: Target) -> None:
        require(
            path.height_m is None or self.ground is not None,
            f"{key} has a height, but there is no ground; add scene.ground",
        )
        require(
            not path.cross_velocity_mps or self.motion_period_s is not None,
            f"{key} moves across the beam, which it does from burst to burst; "
            "add scene.motion_period_s and frames_per_burst",
        )
        sized = path.rcs_m2 is not None or path.corner_edge_m is not None
        if self.hardware is None:
            require(not sized, f"{key} has a size, but no power is given; add scene.hardware")
        else:
            require(sized, f"{key} has no size, which hardware needs; give rcs_m2 or corner_edge_m")
            require_between(f"{key}.range_m", path.range_m, 0.01, 1e6)

    @property
    def _leak_db(self) -> float | None:
        if self.hardware is not None and self.hardware.isolation_db is not None:
            return -self.hardware.isolation_db
        return self.self_interference_db

    @property
    def paths(self) -> tuple[Target, ...]:
        """Every path: targets, clutter and the leak."""
        leak = () if self._leak_db is None else (Target(range_m=0, gain_db=self._leak_db),)
        return (*self.targets, *self.clutter, *leak)

    def after(self, time_s: float) -> "Scene":
        """Return the scene that a burst sees, so long after the first."""
        if self.motion_period_s is None:
            return self
        targets, clutter = (
            tuple(path.after(time_s % self.motion_period_s) for path in paths)
            for paths in (self.targets, self.clutter)
        )
        return replace(self, targets=targets, clutter=clutter)

    def is_leak(self, index: int) -> bool:
        """Return whether `paths[index]` is the leak."""
        return index == len(self.targets) + len(self.clutter)

    def rays(self, index: int) -> list[Ray]:
        """Return the rays by which `paths[index]` arrives."""
        if self.is_leak(index):
            return (self.leak or Leak()).rays
        path = self.paths[index]
        direct = Ray(path.range_m, path.velocity_mps, azimuth_deg=path.azimuth_deg)
        return [direct] if self.ground is None else self.ground.rays(direct, path.height_m)
