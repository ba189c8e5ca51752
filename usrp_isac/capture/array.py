"""The `array` section of a configuration: the receive antennas."""

from dataclasses import dataclass

from usrp_isac.errors import require, require_between
from usrp_isac.ofdm.frames import MAX_CHANNELS


@dataclass(frozen=True)
class Array:
    """Receive antennas along a line, one for each channel.

    Attributes:
        positions_m: Where each stands, in the order of the channels. Azimuth is positive towards
            greater positions.
        repeatable_phases: Vouches that the phases between the channels are the same after each
            tuning, as with a shared LO. A calibration's phases then hold without a fixed path.
    """

    positions_m: tuple[float, ...]
    repeatable_phases: bool = False

    def __post_init__(self) -> None:
        positions = tuple(map(float, self.positions_m))
        object.__setattr__(self, "positions_m", positions)
        require(
            1 <= len(positions) <= MAX_CHANNELS,
            f"positions_m lists {len(positions)} antennas; give 1 to {MAX_CHANNELS}",
        )
        for position_m in positions:
            require_between("positions_m", position_m, -100, 100)
        require(
            len(set(positions)) == len(positions),
            "positions_m puts two antennas in one place; give each its own position",
        )

    def __len__(self) -> int:
        return len(self.positions_m)
