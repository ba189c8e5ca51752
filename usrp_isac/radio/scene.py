"""What the simulated radio sees."""

from dataclasses import dataclass

from usrp_isac.errors import require_between


@dataclass(frozen=True)
class Target:
    """A point that reflects.

    Attributes:
        range_m: Its range at the middle of the capture.
        velocity_mps: Its range rate: positive moves away.
        gain_db: Its echo's power, relative to the scene's other paths.
    """

    range_m: float = 15.0
    velocity_mps: float = 0.0
    gain_db: float = 0.0

    def __post_init__(self) -> None:
        require_between("range_m", self.range_m, 0, 1e6)
        require_between("velocity_mps", self.velocity_mps, -1e4, 1e4)
        require_between("gain_db", self.gain_db, -200, 200)


@dataclass(frozen=True)
class Scene:
    """The paths from the transmitter to the receiver, and the noise.

    Attributes:
        snr_db: SNR_in: the power of all paths together over the noise, per used resource element.
        targets: What is to be measured.
        clutter: The site's other echoes, which act just as targets do.
        self_interference_db: The power of the direct leak at zero range, on the scale of the
            targets' `gain_db`; None for no leak.
    """

    snr_db: float = 4.0
    targets: tuple[Target, ...] = ()
    clutter: tuple[Target, ...] = ()
    self_interference_db: float | None = None

    def __post_init__(self) -> None:
        require_between("snr_db", self.snr_db, -300, 300)
        if self.self_interference_db is not None:
            require_between("self_interference_db", self.self_interference_db, -200, 200)

    @property
    def paths(self) -> tuple[Target, ...]:
        """Every path: targets, clutter and the leak."""
        leak_db = self.self_interference_db
        leak = () if leak_db is None else (Target(range_m=0, gain_db=leak_db),)
        return (*self.targets, *self.clutter, *leak)
