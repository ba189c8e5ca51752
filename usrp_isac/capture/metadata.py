"""What a capture records about itself, and its place in a SigMF metadata file."""

import json
import re
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any, Literal

from usrp_isac import __version__, notices
from usrp_isac.capture.array import Array
from usrp_isac.capture.calibration import Calibration, stored_fields, with_stored_codes
from usrp_isac.capture.clock_track import ClockTrack
from usrp_isac.errors import CaptureError, ConfigError, require, require_between
from usrp_isac.ofdm.waveform import Waveform
from usrp_isac.support import files, schema
from usrp_isac.support.files import PathLike

VERSION = 2
EXTENSION = "usrp_isac"

META_FILE = "rx.sigmf-meta"
DATA_FILE = "rx.sigmf-data"

_RELATIVE_CODE = "import.relative_ranges"

MAX_FRAMES = 10_000_000
_MAX_INDEX = 2**62
TIME_FORMAT = "%Y-%m-%dT%H:%M:%S.%fZ"

FaultKind = Literal[
    "overflow", "dropped", "timeout", "late", "underflow", "sequence_error", "corrupt"
]


@dataclass(frozen=True)
class Fault:
    """Something that went wrong in a stream.

    Attributes:
        kind: `overflow`, `dropped` and `timeout` lose received samples, and the rest stay in
            place. `late` is a start time that was missed, so that the burst did not begin.
            `underflow` and `sequence_error` shift all that is sent afterwards, and after `corrupt`
            the received samples cannot be trusted.
        index: The sample at which it struck, or an earlier one if that is not known: on the
            device's clock from a radio, and as a global index in a capture.
    """

    kind: FaultKind
    index: int

    @property
    def spoils_burst(self) -> bool:
        """Whether the rest of the burst would give a wrong profile."""
        return self.kind in ("underflow", "sequence_error", "corrupt")


@dataclass(frozen=True)
class Burst:
    """Frames sent back to back.

    Attributes:
        start: The global index at which a path of zero range begins the first frame.
        frames: How many frames were to be sent.
        first_frame: The first frame's number in the file of sent symbols.
    """

    start: int
    frames: int
    first_frame: int = 0

    def __post_init__(self) -> None:
        require_between("start", self.start, 0, _MAX_INDEX)
        require_between("frames", self.frames, 1, MAX_FRAMES)
        require_between("first_frame", self.first_frame, 0, MAX_FRAMES)


@dataclass(frozen=True)
class Segment:
    """Samples without a gap, by where they begin in the file and in the radio's stream."""

    sample_start: int
    global_index: int

    def __post_init__(self) -> None:
        require_between("sample_start", self.sample_start, 0, _MAX_INDEX)
        require_between("global_index", self.global_index, 0, _MAX_INDEX)


@dataclass(frozen=True)
class Checksum:
    """The length and the CRC-32 that one of a capture's files had when it was written."""

    file: str
    size_bytes: int
    crc32: int

    def __post_init__(self) -> None:
        require(
            re.fullmatch(r"\w[\w.-]*", self.file) is not None,
            f"file is {self.file!r}, not a name within the capture; restore the metadata",
        )


@dataclass(frozen=True)
class Metadata:
    """All that a capture holds besides samples and symbols; `docs/formats.md` lists the fields."""

    waveform: Waveform
    datatype: Literal["ci16_le", "cf32_le"]
    reference: Literal["indices", "grid"]
    segments: tuple[Segment, ...] = ()
    bursts: tuple[Burst, ...] = ()
    faults: tuple[Fault, ...] = ()
    repeat_frames: int = 0
    advance_samples: int = 0
    carrier_offset_hz: float = 0.0
    tx_clipped_samples: int = 0
    rx_clipped_samples: int = 0
    complete: bool = False
    warnings: tuple[str, ...] = ()
    radio: dict[str, Any] = field(default_factory=dict)
    config: dict[str, Any] = field(default_factory=dict)
    calibration: Calibration | None = None
    start_time: str | None = None
    checksums: tuple[Checksum, ...] = ()
    notes: tuple[str, ...] = ()
    clock_offset_ppm: float = 0.0
    clock_tracks: tuple[ClockTrack, ...] = ()
    array: Array | None = field(default=None, metadata=schema.IF_SET)
    relative_ranges: bool = field(default=False, metadata=schema.IF_SET)

    def __post_init__(self) -> None:
        # The field and the warning must agree, since earlier releases read only the warning.
        if any(notices.as_notice(warning).code == _RELATIVE_CODE for warning in self.warnings):
            object.__setattr__(self, "relative_ranges", True)
        require_between("repeat_frames", self.repeat_frames, 0, MAX_FRAMES)
        require_between("advance_samples", self.advance_samples, 0, self.waveform.shortest_prefix)
        require_between("the number of frames", self.frames, 0, MAX_FRAMES)
        if self.calibration:
            self.calibration.require_suits(self.channels)
        for before, after in zip(self.segments, self.segments[1:], strict=False):
            stored = after.sample_start - before.sample_start
            require(
                0 < stored <= after.global_index - before.global_index,
                f"the segment at sample {after.sample_start} is out of order; restore the file",
            )

    @property
    def format(self) -> str:
        """The oldest format whose readers would not misread the capture."""
        waveform = self.waveform
        is_plain = waveform.is_even and not (waveform.phase_compensation or self.clock_tracks)
        return f"usrp-isac.capture/{1 if is_plain and self.channels == 1 else VERSION}"

    @property
    def channels(self) -> int:
        """How many receive channels the samples have."""
        return len(self.array) if self.array else 1

    @property
    def frames(self) -> int:
        """How many frames were to be sent."""
        return sum(burst.frames for burst in self.bursts)

    @property
    def frames_per_burst(self) -> int | None:
        """How many frames the configuration asked for in each burst, if it asked for bursts."""
        return self._count("frames_per_burst")

    @property
    def bursts_asked(self) -> int:
        """How many bursts the frames were meant to lie in."""
        if per_burst := self.frames_per_burst:
            return -(-self.frames // per_burst)
        return self._count("passes") or 1

    def _count(self, key: str) -> int | None:
        count = self.config.get(key)
        return count if isinstance(count, int) and count > 0 else None


def write_metadata(folder: Path, metadata: Metadata) -> None:
    """Replace a capture's metadata file atomically."""
    files.write_text(folder / META_FILE, metadata_text(metadata))


def metadata_text(metadata: Metadata) -> str:
    """Return the contents of a capture's metadata file."""
    from sigmf import SigMFFile

    fields = schema.dump(metadata) | notices.warning_fields(metadata.warnings)
    if metadata.calibration:
        fields["calibration"] = stored_fields(metadata.calibration)
    ours = json.loads(json.dumps(fields, default=_plain))
    # SigMF has places of its own for these two.
    datatype = ours.pop("datatype")
    del ours["segments"]
    document = {
        "global": {
            "core:datatype": datatype,
            "core:sample_rate": metadata.waveform.sample_rate_hz,
            **({"core:num_channels": metadata.channels} if metadata.channels > 1 else {}),
            "core:recorder": f"usrp-isac {__version__}",
            **({"core:description": "\n".join(metadata.notes)} if metadata.notes else {}),
            "core:extensions": [{"name": EXTENSION, "version": "1.0.0", "optional": True}],
            **{
                f"{EXTENSION}:{key}": value
                for key, value in ({"format": metadata.format} | ours).items()
            },
        },
        "captures": [sigmf_segment(metadata, segment) for segment in metadata.segments],
        "annotations": [],
    }
    return f"{SigMFFile(metadata=document).dumps()}\n"


def sigmf_segment(metadata: Metadata, segment: Segment) -> dict[str, Any]:
    """Return a segment as an entry of SigMF's `captures`."""
    return {
        "core:sample_start": int(segment.sample_start),
        "core:global_index": int(segment.global_index),
        "core:frequency": metadata.waveform.carrier_hz,
        **_time_of_day(metadata, segment.global_index),
    }


def capture_folder(path: PathLike) -> Path:
    """Return the folder that is meant by itself, or by either of its SigMF files."""
    path = Path(path)
    return path.parent if path.name in (META_FILE, DATA_FILE) else path


def read_metadata(folder: Path) -> Metadata:
    """Return a capture's metadata, checked."""
    path = folder / META_FILE
    try:
        document = files.read_json(path)
        ours = _namespace(document.get("global"), EXTENSION)
        core = _namespace(document.get("global"), "core")
        require(bool(ours), f"{path}: was not written by usrp-isac; use `usrp-isac import` first")
        schema.check_format(ours.get("format"), "capture", VERSION, path)
        segments = document.get("captures")
        if isinstance(segments, list):
            segments = [_namespace(segment, "core") for segment in segments]
        ours |= {"datatype": core.get("datatype"), "segments": segments}
        metadata = schema.parse(Metadata, ours, path, skip_unknown=True)
        require(
            core.get("sample_rate") == metadata.waveform.sample_rate_hz,
            f"{path}: core:sample_rate differs from the waveform's; restore the file",
        )
        require(
            core.get("num_channels", 1) == metadata.channels,
            f"{path}: core:num_channels differs from the array's antennas; restore the file",
        )
    except ConfigError as error:
        raise CaptureError(str(error)) from None
    return _with_stored_codes(metadata, ours.get("warning_codes"))


def _with_stored_codes(metadata: Metadata, codes: object) -> Metadata:
    """Return metadata that was just parsed, with its and its calibration's warnings as notices."""
    warnings = []
    for notice in notices.with_codes(metadata.warnings, codes):
        # In a capture from before the codes, only this sentence says that ranges are relative.
        if notice.code == notices.UNCODED and notice.startswith(notices.captures.RELATIVE):
            warnings.append(notices.as_notice(str(notice), _RELATIVE_CODE))
        else:
            warnings.append(notice)
    calibration = metadata.calibration and with_stored_codes(metadata.calibration)
    return replace(metadata, warnings=tuple(warnings), calibration=calibration)


def _plain(value: Any) -> Any:
    """Return a numpy value or a path, as a program may put in a configuration, as JSON's own."""
    return value.tolist() if hasattr(value, "tolist") else str(value)


def _time_of_day(metadata: Metadata, global_index: int) -> dict[str, str]:
    if metadata.start_time is None:
        return {}
    elapsed = timedelta(seconds=global_index / metadata.waveform.sample_rate_hz)
    time = datetime.strptime(metadata.start_time, TIME_FORMAT) + elapsed
    return {"core:datetime": time.strftime(TIME_FORMAT)}


def _namespace(section: object, name: str) -> dict[str, Any]:
    items = section.items() if isinstance(section, dict) else ()
    return {key.partition(":")[2]: value for key, value in items if key.startswith(f"{name}:")}
