"""What every radio does.

Time is counted in samples on the device's clock, as whole numbers: float seconds lose samples once
that clock has run for long.
"""

from collections.abc import Generator, Iterable
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias

from usrp_isac.capture.metadata import Fault
from usrp_isac.errors import RadioError
from usrp_isac.notices import Notice, with_codes
from usrp_isac.support.arrays import ComplexArray, IntArray


@dataclass(frozen=True)
class Started:
    """The burst's first sample goes out at this time."""

    index: int


@dataclass(frozen=True, eq=False)
class Samples:
    """Received samples without a gap.

    Attributes:
        index: The time of the first. Lost samples are not padded, so only this places them.
        pairs: 16-bit I and Q, shape (samples, 2 · channels), which the radio does not touch again.
            A row holds every channel's sample of one instant, so they cannot fall out of step.
    """

    index: int
    pairs: IntArray


Event: TypeAlias = Started | Samples | Fault


class RefusalError(RadioError):
    """A server answered with an error. `request` is the type of the message that it answered."""

    request = ""


class Radio(Protocol):
    """A tuned full-duplex radio."""

    @property
    def settings(self) -> dict[str, Any]:
        """What the device reports, which may differ from what was asked for, as JSON values.

        It holds at least `backend`, `carrier_hz` and `sample_rate_hz`. With several channels,
        `channel_phases` is `matched`, `random` at each tuning, or else a text that stays the same
        for as long as the phases between them do. It may hold `warnings` with their
        `warning_codes`, which `radio_warnings` reads.
        """

    def burst(self, blocks: Iterable[ComplexArray], length: int) -> Generator[Event, None, None]:
        """Send one timed burst, and receive from the same instant on.

        `Started` comes once, before any `Samples`, and those come in order of time. A `Fault` may
        come at any point. A radio with a delay of its own receives that much more than `length`.
        Closing the generator stops the burst and leaves the radio ready for another.

        Args:
            blocks: Complex64 samples with I and Q within ±1, sent without a gap. The radio may
                read them ahead, and from another thread.
            length: How many samples the blocks hold together.
        """

    def listen(self, length: int) -> Generator[Event, None, None]:
        """Receive at least `length` samples with the transmitter off; the events are `burst`'s."""

    def send(self, blocks: Iterable[ComplexArray], length: int) -> list[Fault]:
        """Send one burst without keeping its echo, and return the transmitter's faults."""

    def close(self) -> None:
        """Release the device."""


def radio_warnings(settings: dict[str, Any]) -> tuple[Notice, ...]:
    """Return the warnings among a radio's settings. An older server sends them without codes."""
    return with_codes(settings.get("warnings", ()), settings.get("warning_codes"))
