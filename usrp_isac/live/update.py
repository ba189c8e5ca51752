"""What `live` publishes; `docs/live.md` lists the fields."""

import json
import time
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from usrp_isac.errors import require, require_between
from usrp_isac.live.batch import Counts, Level
from usrp_isac.notices import Notice, as_notice, warning_fields, with_codes
from usrp_isac.processor.result import Result
from usrp_isac.radar.geometry import Detection
from usrp_isac.support.arrays import RealArray
from usrp_isac.wire.messages import Message, decode, encode

KIND = "live"
DEFAULT_GATE_CELLS = 16
_MOST_CELLS = 2**19
_MOST_DETECTIONS = 64
# With these two limits the warnings always fit in a message's header.
_MOST_WARNINGS = 12
_MOST_CHARACTERS = 300


@dataclass(frozen=True)
class Reading:
    """One filter's dynamic range, peak, detections and target, as in `FilterResult`."""

    dynamic_range_db: float
    peak: Detection
    detections: tuple[Detection, ...]
    target: Detection | None = None

    def __post_init__(self) -> None:
        require_between("dynamic_range_db", self.dynamic_range_db, -400, 4000)


@dataclass(frozen=True)
class Summary:
    """What a viewer needs of a result."""

    snr_in_db: float
    filters: dict[str, Reading]


@dataclass(frozen=True)
class Mover:
    """A track's Kalman-filtered position and velocity, in an update in which it was detected."""

    id: int
    range_m: float
    velocity_mps: float
    azimuth_deg: float | None = None


@dataclass(frozen=True)
class Header:
    """An update's JSON. It has no result when its burst had no good observation."""

    sequence: int
    time_s: float
    counts: Counts
    level: Level | None
    warnings: tuple[str, ...]
    result: Summary | None = None
    map_filter: str = ""
    prefix_range_m: float = 0.0
    has_azimuth: bool = False
    tracks: tuple[Mover, ...] = ()


@dataclass(frozen=True, eq=False)
class Update:
    """An update as a viewer has it. The arrays are there if the header has a result."""

    header: Header
    arrays: dict[str, RealArray] = field(default_factory=dict)


def encode_update(
    sequence: int,
    counts: Counts,
    level: Level | None,
    warnings: Sequence[str],
    result: Result | None,
    *,
    max_velocity_mps: float | None = None,
    tracks: Sequence[Mover] = (),
) -> list[bytes]:
    """Return an update's frames. The map is that of the last filter, gated in velocity."""
    brief = _brief(warnings)
    fields = asdict(Header(sequence, time.time(), counts, level, brief)) | warning_fields(brief)
    if result is None:
        return encode(KIND, Message("update", fields))

    document: dict[str, Any] = result.to_dict() | warning_fields(brief)
    for reading in document["filters"].values():
        del reading["detections"][_MOST_DETECTIONS:]
    name = list(result.filters)[-1]
    cells = DEFAULT_GATE_CELLS
    if max_velocity_mps is not None:
        cells = round(min(max_velocity_mps / result.velocity_cell_mps, _MOST_CELLS))
    cells, still = (
        min(cells, _MOST_CELLS // (2 * len(result.range_m))),
        len(result.velocity_mps) // 2,
    )
    rows = slice(max(still - cells, 0), still + cells + 1)
    arrays = {
        "range_m": result.range_m,
        "velocity_mps": result.velocity_mps[rows],
        "map_db": result.filters[name].map_db[rows],
        **{
            f"{key}_range_profile_db": each.range_profile_db for key, each in result.filters.items()
        },
    }
    fields |= {
        "result": document,
        "map_filter": name,
        "prefix_range_m": result.waveform.prefix_range_m,
        "has_azimuth": result.range_azimuth is not None,
        "tracks": [asdict(mover) for mover in tracks],
    }
    singles = {key: np.asarray(array, "<f4") for key, array in arrays.items()}
    return encode(KIND, Message("update", fields, singles))


def _brief(warnings: Sequence[str]) -> tuple[Notice, ...]:
    """Return as much of the warnings as an update holds, the doubts first."""
    notices = sorted(map(as_notice, warnings), key=lambda notice: notice.level != "doubt")
    return tuple(
        Notice(notice[:_MOST_CHARACTERS], notice.code, notice.level)
        for notice in notices[:_MOST_WARNINGS]
    )


def update_warnings(frames: Sequence[bytes]) -> tuple[Notice, ...]:
    """Return the warnings of an update that `encode_update` made, without decoding the rest."""
    header = json.loads(frames[0])
    return with_codes(header["warnings"], header["warning_codes"])


def decode_update(frames: Sequence[bytes]) -> Update:
    """Return the update in these frames, or raise `ConfigError`."""
    message = decode(KIND, frames)
    header = message.read(Header)
    warnings = with_codes(header.warnings, message.fields.get("warning_codes"))
    header = replace(header, warnings=warnings)
    if header.result is None:
        return Update(header)
    rows, columns = message.array("velocity_mps").size, message.array("range_m").size
    shapes = {
        "range_m": (columns,),
        "velocity_mps": (rows,),
        "map_db": (rows, columns),
        **{f"{name}_range_profile_db": (columns,) for name in header.result.filters},
    }
    arrays = {name: message.array(name) for name in shapes}
    require(
        rows * columns > 0
        and header.map_filter in header.result.filters
        and all((a.shape, a.dtype.kind) == (shapes[name], "f") for name, a in arrays.items()),
        "the message's arrays do not fit its axes; use one version of usrp-isac on both sides",
    )
    return Update(header, arrays)
