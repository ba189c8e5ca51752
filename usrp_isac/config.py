"""A measurement's configuration, from a YAML file or a preset."""

import logging
import os
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from usrp_isac.capture.array import Array
from usrp_isac.capture.metadata import MAX_FRAMES
from usrp_isac.capture.notes import Notes, as_notes
from usrp_isac.errors import require, require_between
from usrp_isac.notices import radios
from usrp_isac.ofdm.waveform import Waveform
from usrp_isac.radio.backends import BACKENDS, Backend, backend_key
from usrp_isac.radio.settings import Port, RadioConfig
from usrp_isac.radio.simulator.scene import Scene
from usrp_isac.settings import OPTIONS, Settings
from usrp_isac.support import files, schema

logger = logging.getLogger(__name__)

FORMAT = "usrp-isac.config/1"
DEFAULT_PRESET = "loopback"


def _default_scene() -> Scene:
    path = files.bundled("hw_config", ".yaml")[DEFAULT_PRESET]
    return schema.parse(Scene, schema.read_yaml(path)["scene"], path)


@dataclass(frozen=True)
class Config:
    """All that decides a measurement. The defaults are the `loopback` preset's.

    Attributes:
        waveform: The numerology.
        observations: Frames in a capture.
        seed: Decides the symbols and the simulator's noise.
        backoff_db: How far the sent signal's mean power lies under full scale.
        radio: Which radio to use.
        scene: What the simulator sees.
        calibration: The file that `calibrate` wrote, which is copied into each capture.
        frames_per_burst: Splits a capture into bursts of this many frames, with pauses between
            them; None sends all back to back.
        notes: Free text for each capture to keep: one note, a list, or a mapping of names to text.
            It is held as a tuple of strings.
        processing: `process_capture`'s keywords, which each capture keeps as its defaults.
        interleave_frames: Has `run` alternate its groups in bursts of this many frames.
        array: The receive antennas, if there are several.
    """

    waveform: Waveform = field(default_factory=Waveform)
    observations: int = 64
    seed: int = 1
    backoff_db: float = 14.0
    radio: RadioConfig = field(default_factory=RadioConfig)
    scene: Scene = field(default_factory=_default_scene)
    calibration: str | None = None
    frames_per_burst: int | None = None
    notes: Notes = ()
    processing: Settings = field(default_factory=Settings)
    interleave_frames: int | None = None
    array: Array | None = field(default=None, metadata=schema.IF_SET)

    def __post_init__(self) -> None:
        object.__setattr__(self, "notes", as_notes(self.notes))
        radio = replace(self.radio, backend=backend_key(self.radio.backend))
        object.__setattr__(self, "radio", radio)
        require_between("observations", self.observations, 1, MAX_FRAMES)
        require(self.seed >= 0, f"seed is {self.seed}; use 0 or more")
        require_between("backoff_db", self.backoff_db, 0, 60)
        for name in ("frames_per_burst", "interleave_frames"):
            if (frames := getattr(self, name)) is not None:
                require_between(name, frames, 1, MAX_FRAMES)
        object.__setattr__(self, "processing", Settings.of(self.processing))
        self.processing.require_suits(self.waveform)
        for key, listed in (
            ("radio.rx.channels", self.radio.rx.channels),
            ("scene.impairments.channels", self.scene.impairments.channels),
        ):
            antennas = "array.positions_m has " + (str(len(self.array)) if self.array else "none")
            require(
                len(listed) in (0, self.channels),
                f"{key} lists {len(listed)}, but {antennas}; give one position for each channel",
            )

    @property
    def backend(self) -> Backend:
        """The row of `radio.backend` in the table of back ends."""
        return BACKENDS[self.radio.backend]

    @property
    def channels(self) -> int:
        """How many channels receive."""
        return len(self.array) if self.array else 1

    @property
    def rx(self) -> Port:
        """`radio.rx` with every channel: as listed, or counting up from its `channel`."""
        rx = self.radio.rx
        if rx.channels or self.channels == 1:
            return rx
        return replace(rx, channels=tuple(range(rx.channel, rx.channel + self.channels)))

    @property
    def burst_frames(self) -> int:
        """Frames in the longest burst."""
        return min(self.frames_per_burst or self.observations, self.observations)


def load_config(name_or_path: files.PathLike = DEFAULT_PRESET) -> Config:
    """Return the configuration in a YAML file, or the preset of that name."""
    path = files.locate(name_or_path, files.bundled("hw_config", ".yaml"), "preset")
    document = schema.read_yaml(path, text_keys=("notes",))
    if not document:
        logger.warning("%s", radios.empty_config(path=str(path)))
    if isinstance(document, dict):
        schema.check_format(document.pop("format", FORMAT), "config", 1, path)
    config = schema.parse(Config, document, path)
    radio = replace(config.radio, keys=_beside(path, config.radio.keys))
    paths: dict[str, Any] = {
        name: _beside(path, getattr(config.processing, name))
        for name, declared in OPTIONS.items()
        if declared.option.is_path
    }
    processing = replace(config.processing, **paths)
    calibration = _beside(path, config.calibration)
    return replace(config, radio=radio, calibration=calibration, processing=processing)


def _beside(config_path: Path, name: str | None) -> str | None:
    """Return the absolute form of a path that a configuration gives relative to itself."""
    # Unlike pathlib's, this expanduser does not raise for an unknown user.
    return str((config_path.parent / os.path.expanduser(name)).absolute()) if name else None  # noqa: PTH111
