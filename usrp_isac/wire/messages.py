"""The wire format: a JSON header, then one raw frame for each array that it lists."""

import builtins
import json
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, TypeVar

import numpy as np
from numpy.typing import NDArray

from usrp_isac.errors import require
from usrp_isac.support import files, schema

T = TypeVar("T")

VERSION = 1
MAX_HEADER_BYTES = 2**16
MAX_FRAME_BYTES = 2**22
MAX_ARRAYS = 16

_SOURCE = "the message"
_REMEDY = "follow the wire format in docs/remote.md"


@dataclass(frozen=True, eq=False)
class Message:
    """One message.

    Attributes:
        type: What it says.
        fields: The header's other keys.
        arrays: 16-bit integers, or single-precision real or complex numbers, by name.
    """

    type: str
    fields: dict[str, Any] = field(default_factory=dict)
    arrays: dict[str, NDArray[Any]] = field(default_factory=dict)

    def read(self, cls: builtins.type[T]) -> T:
        """Return the fields as a checked dataclass; keys that it lacks are passed over."""
        return schema.parse(cls, self.fields, _SOURCE, skip_unknown=True)

    def array(self, name: str) -> NDArray[Any]:
        """Return an array that the message must have."""
        require(name in self.arrays, f"{_SOURCE} lacks the array {name}; {_REMEDY}")
        return self.arrays[name]


@dataclass(frozen=True)
class _Layout:
    name: str
    dtype: Literal["<i2", "<f4", "<c8"]
    shape: tuple[int, ...]

    def __post_init__(self) -> None:
        require(
            1 <= len(self.shape) <= 2 and all(0 <= size <= MAX_FRAME_BYTES for size in self.shape),
            f"shape is impossible; give one or two sizes from 0 to {MAX_FRAME_BYTES}",
        )


@dataclass(frozen=True)
class _Envelope:
    type: str
    arrays: tuple[_Layout, ...] = ()


def encode(kind: str, message: Message) -> list[bytes]:
    """Return the frames of a message of the format `usrp-isac.<kind>`."""
    layouts = [
        {"name": name, "dtype": array.dtype.str, "shape": array.shape}
        for name, array in message.arrays.items()
    ]
    header = {"format": f"usrp-isac.{kind}/{VERSION}", "type": message.type, "arrays": layouts}
    text = json.dumps(header | message.fields, allow_nan=False)
    return [text.encode(), *(array.tobytes() for array in message.arrays.values())]


def decode(kind: str, frames: Sequence[bytes]) -> Message:
    """Return the message in these frames, or raise `ConfigError`. Its arrays are read-only."""
    head, *bodies = frames
    require(
        len(head) <= MAX_HEADER_BYTES
        and len(bodies) <= MAX_ARRAYS
        and all(len(body) <= MAX_FRAME_BYTES for body in bodies),
        f"{_SOURCE} is too large; keep to a header of {MAX_HEADER_BYTES} bytes, and {MAX_ARRAYS} "
        f"arrays of {MAX_FRAME_BYTES} bytes",
    )
    header = files.parse_json(head.decode(errors="replace"), _SOURCE)
    schema.check_format(header.pop("format", None), kind, VERSION, _SOURCE)
    outline = {key: header.pop(key) for key in ("type", "arrays") if key in header}
    envelope = schema.parse(_Envelope, outline, _SOURCE, skip_unknown=True)
    sizes = [math.prod(each.shape) * np.dtype(each.dtype).itemsize for each in envelope.arrays]
    require(
        sizes == [len(body) for body in bodies],
        f"{_SOURCE}'s frames are not the arrays that its header lists; {_REMEDY}",
    )
    arrays = {
        layout.name: np.frombuffer(body, layout.dtype).reshape(layout.shape)
        for layout, body in zip(envelope.arrays, bodies, strict=True)
    }
    require(
        all(np.isfinite(array).all() for array in arrays.values()),
        f"{_SOURCE} holds NaN or infinite values; send finite ones",
    )
    return Message(envelope.type, header, arrays)
