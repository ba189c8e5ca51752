"""A radio's own delay and band response, and how they are taken out of a frame."""

import cmath
import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from usrp_isac import notices
from usrp_isac.errors import require, require_between
from usrp_isac.notices import Notice
from usrp_isac.ofdm.waveform import Waveform
from usrp_isac.support import files, schema
from usrp_isac.support.arrays import ComplexArray, RealArray, from_db, power

VERSION = 2

# The longest round trip that is looked for, and so how long a radio listens after its burst.
MAX_DELAY_SAMPLES = 2**14
MAX_BOOST_DB = 6.0
# A band may reach past the calibrated one by this share of its width, as one subcarrier in 50 does.
_BAND_TOLERANCE = 0.02


@dataclass(frozen=True)
class Channel:
    """What one of several receive channels adds to every echo.

    Attributes:
        position_m: Where its antenna stood.
        delay_samples: As `Calibration` has it.
        level_db: Its gain over the first channel's.
        turn_rad: Its phase from the first channel's, at the tuning that was measured.
        gain_db: The shape of its response, as `Calibration` has it.
        phase_rad: The same.
    """

    position_m: float
    delay_samples: float
    level_db: float = 0.0
    turn_rad: float = 0.0
    gain_db: tuple[float, ...] = ()
    phase_rad: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        require_between("level_db", self.level_db, -100, 100)


@dataclass(frozen=True)
class FixedPath:
    """A path that does not move: its calibrated range profile, with a row for each channel."""

    ranges_m: tuple[float, ...]
    real: tuple[tuple[float, ...], ...]
    imag: tuple[tuple[float, ...], ...]

    def __post_init__(self) -> None:
        require(
            len(self.real) == len(self.imag)
            and {len(row) for row in (*self.real, *self.imag)} == {len(self.ranges_m)} != {0},
            "real and imag must have rows as long as ranges_m; calibrate again",
        )

    @property
    def profile(self) -> ComplexArray:
        """Shape (channels, ranges)."""
        return np.asarray(np.array(self.real) + 1j * np.array(self.imag))


@dataclass(frozen=True)
class Calibration:
    """What a radio adds to every echo.

    Attributes:
        delay_samples: The delay of a path of zero range.
        sample_rate_hz: The rate at which those samples are counted.
        offsets_hz: Ascending frequencies, from the carrier, at which the response is given.
        gain_db: The response's level at each, from its median.
        phase_rad: Its phase at each, without the delay's.
        settings: What the radio reported; the calibration holds for these.
        range_m: The range of the path that was measured.
        snr_db: That path's power over the noise, after integration.
        warnings: Doubts about the measurement.
        channels: What each adds, if there are several. The fields above then hold the earliest
            delay, and the first one's response.
        fixed_path: What the phases between those channels are taken from after each tuning.
    """

    delay_samples: float
    sample_rate_hz: float
    offsets_hz: tuple[float, ...] = ()
    gain_db: tuple[float, ...] = ()
    phase_rad: tuple[float, ...] = ()
    settings: dict[str, Any] = field(default_factory=dict)
    range_m: float = 0.0
    snr_db: float | None = None
    warnings: tuple[str, ...] = ()
    channels: tuple[Channel, ...] = field(default=(), metadata=schema.IF_SET)
    fixed_path: FixedPath | None = field(default=None, metadata=schema.IF_SET)

    def __post_init__(self) -> None:
        require_between("delay_samples", self.delay_samples, -1, MAX_DELAY_SAMPLES)
        require_between("sample_rate_hz", self.sample_rate_hz, 1e3, 1e11)
        require(
            len(self.offsets_hz) == len(self.gain_db) == len(self.phase_rad)
            and bool(np.all(np.diff(self.offsets_hz) > 0)),
            "offsets_hz must ascend, with a gain_db and a phase_rad for each; calibrate again",
        )
        for gain_db in self.gain_db:
            require_between("gain_db", gain_db, -300, 100)
        for channel in self.channels:
            self._of(channel)
        require(
            self.fixed_path is None or len(self.fixed_path.real) == len(self.channels),
            "fixed_path must have a row for each of the channels; calibrate again",
        )

    def require_suits(self, channels: int) -> None:
        """Refuse a calibration of several channels for another number of them."""
        require(
            len(self.channels) in (0, channels),
            f"calibration is of {len(self.channels)} channels, but {channels} would be recorded; "
            "use the array that it was made with, or calibrate again",
        )

    def shift(self, waveform: Waveform) -> int:
        """Return how many whole samples later a frame is read.

        Rounding is downwards, so that a path of zero range falls inside the prefix.
        """
        return max(math.floor(self._delay(waveform) + 0.05), 0)

    def weights(self, waveform: Waveform, channel: int = 0) -> ComplexArray:
        """Return each subcarrier's factor, which takes out the rest of the delay and the response.

        A response R is undone by R* / max(|R|², floor). That is 1 / R where the band is strong,
        and falls again where it holds mostly noise, so nothing gains more than `MAX_BOOST_DB`.
        A channel's own level and phase are then divided out.
        """
        own = self._of(self.channels[channel]) if self.channels else self
        fraction = own._delay(waveform) - self.shift(waveform)
        weights = np.exp(2j * np.pi * fraction * waveform.band / waveform.fft_size)
        response = own._response(waveform)
        weights *= response.conj() / np.maximum(power(response), from_db(-MAX_BOOST_DB))
        for each in self.channels[channel : channel + 1]:
            weights /= cmath.rect(math.sqrt(from_db(each.level_db)), each.turn_rad)
        return np.asarray(weights, np.complex64)

    def band_gain(self, waveform: Waveform) -> RealArray:
        """Return an echo's amplitude on each subcarrier after `weights`: 1, but less at weak edges.

        This taper shapes every echo's range sidelobes, so a detector must know it.
        """
        return np.abs(self._response(waveform) * self.weights(waveform))

    def to_dict(self) -> dict[str, Any]:
        """Return the document that a calibration file holds."""
        version = VERSION if self.channels else 1
        return {"format": f"usrp-isac.calibration/{version}", **stored_fields(self)}

    def _of(self, channel: Channel) -> "Calibration":
        """Return one channel's delay and response as a calibration, and so checked."""
        shape = channel.gain_db, channel.phase_rad
        return Calibration(channel.delay_samples, self.sample_rate_hz, self.offsets_hz, *shape)

    def _response(self, waveform: Waveform) -> ComplexArray:
        if not self.offsets_hz:
            return np.ones(waveform.subcarriers, complex)
        known = 10 ** (np.array(self.gain_db) / 20) * np.exp(1j * np.array(self.phase_rad))
        offsets_hz = waveform.band * waveform.subcarrier_spacing_hz
        return np.asarray(np.interp(offsets_hz, self.offsets_hz, known))

    def _delay(self, waveform: Waveform) -> float:
        return self.delay_samples * waveform.sample_rate_hz / self.sample_rate_hz


def stored_fields(calibration: Calibration) -> dict[str, Any]:
    """Return a calibration's keys as its own file, or a capture's metadata, holds them.

    The codes of its warnings go inside `settings`. Readers from before the codes refuse a file with
    an unknown key, but pass over any list in `settings`.
    """
    fields: dict[str, Any] = schema.dump(calibration)
    if calibration.warnings:
        codes = notices.warning_fields(calibration.warnings)["warning_codes"]
        fields["settings"]["warning_codes"] = codes
    return fields


def with_stored_codes(calibration: Calibration) -> Calibration:
    """Return a calibration just parsed from `stored_fields`, with its warnings as notices."""
    settings = dict(calibration.settings)
    warnings = notices.with_codes(calibration.warnings, settings.pop("warning_codes", None))
    return replace(calibration, settings=settings, warnings=warnings)


def load_calibration(path: files.PathLike) -> Calibration:
    """Return the calibration in a file."""
    path = Path(path)
    require(
        path.exists(),
        f"{path}: no such calibration; make it with `usrp-isac calibrate`, or mend the "
        "configuration's calibration key",
    )
    document = files.read_json(path)
    schema.check_format(document.pop("format", None), "calibration", VERSION, path)
    # What `calibrate --json` prints is a calibration too, and repeats the codes under this key.
    document.pop("warning_codes", None)
    return with_stored_codes(schema.parse(Calibration, document, path))


def calibration_warnings(
    calibration: Calibration | None, settings: dict[str, Any], waveform: Waveform
) -> Iterator[Notice]:
    """Yield each reason to distrust the ranges of a radio that reported these settings."""
    if calibration is None:
        if settings.get("backend", "loopback") != "loopback":
            yield notices.captures.no_calibration()
        return
    for warning in calibration.warnings:
        yield notices.as_notice(warning).about("calibration")
    changed = changed_settings(calibration, settings)
    changes = [text for key, text in changed.items() if key != "channel_phases"]
    used_hz = waveform.band[waveform.used][[0, -1]] * waveform.subcarrier_spacing_hz
    if calibration.offsets_hz:
        beyond_hz = max(
            calibration.offsets_hz[0] - used_hz[0], used_hz[1] - calibration.offsets_hz[-1]
        )
        if beyond_hz > _BAND_TOLERANCE * (used_hz[1] - used_hz[0]):
            changes.append(f"the band reaches {beyond_hz / 1e6:.3g} MHz further")
    if changes:
        yield notices.captures.other_settings(changes=changes)


def changed_settings(calibration: Calibration, settings: dict[str, Any]) -> dict[str, str]:
    """Return, by dotted key, how a radio's settings differ from those it was calibrated with."""
    then = _flat({"sample_rate_hz": calibration.sample_rate_hz} | calibration.settings)
    now = _flat(settings)
    return {
        key: f"{key} was {_shown(then[key])} and is {_shown(now[key])}"
        for key in then
        # Times apply at the converters, wherever the samples come from.
        if key in now and key != "streaming" and _shown(then[key]) != _shown(now[key])
    }


def _flat(settings: dict[str, Any]) -> dict[str, Any]:
    """Return the settings by dotted key, without the lists and the ports' copies of a value."""
    flat = {key: value for key, value in settings.items() if not isinstance(value, dict | list)}
    for name, section in settings.items():
        if isinstance(section, dict):
            flat |= {f"{name}.{key}": value for key, value in section.items() if key not in flat}
    return flat


def _shown(value: object) -> str:
    return f"{value:.7g}" if isinstance(value, int | float) else str(value)
