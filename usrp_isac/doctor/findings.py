"""What a check is given, and what it returns."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, TypeAlias

from usrp_isac.config import Config
from usrp_isac.notices import Notice


@dataclass(frozen=True)
class Setup:
    """What is checked: a configuration, and the folder that captures will go to."""

    config: Config
    folder: Path

    @property
    def stream_bytes_per_s(self) -> float:
        """What flows from the radio, which is the busier direction."""
        return 4 * self.config.channels * self.config.waveform.sample_rate_hz

    @property
    def burst_is_buffered(self) -> bool:
        """Whether a whole burst fits in memory, so that only the link has to keep pace."""
        config = self.config
        samples = config.burst_frames * config.waveform.frame_samples * config.channels
        return samples <= config.radio.buffer_samples


@dataclass(frozen=True)
class Finding:
    """One line of the report.

    Attributes:
        name: What was checked.
        status: `failed` if a measurement cannot run, `warning` if it may lose frames or mislead,
            and `skipped` if this host does not tell.
        detail: What was found.
        remedy: What to do, unless all is well.
        code: The warning's code, if a measurement would give this finding as a warning.
    """

    name: str
    status: Literal["ok", "warning", "failed", "skipped"]
    detail: str
    remedy: str | None = None
    code: str | None = None


Check: TypeAlias = Callable[[Setup], Iterable[Finding]]


def advise(name: str, good: bool, detail: str, remedy: str) -> Finding:
    """Return a finding that is fine, or else a warning with its remedy."""
    return Finding(name, "ok", detail) if good else Finding(name, "warning", detail, remedy)


def from_message(name: str, status: Literal["warning", "failed"], message: object) -> Finding:
    """Return an error or a warning as a finding; its remedy follows its last semicolon."""
    detail, _, remedy = str(message).rpartition("; ")
    code = message.code if isinstance(message, Notice) else None
    return Finding(name, status, detail or remedy, remedy, code)
