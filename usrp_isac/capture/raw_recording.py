"""A plain SigMF recording of what a radio heard, with no frames and no reference."""

import json
from collections.abc import Iterable
from datetime import datetime, timezone
from pathlib import Path
from typing import Any

from usrp_isac import __version__
from usrp_isac.capture.metadata import TIME_FORMAT
from usrp_isac.capture.writer import GrowingFile, check_destination
from usrp_isac.errors import CaptureError
from usrp_isac.estimation.spectrum import Interferer
from usrp_isac.support import files
from usrp_isac.support.arrays import IntArray

_SUFFIXES = (".sigmf-meta", ".sigmf-data")


def recording_paths(name: Path, size_bytes: int) -> tuple[Path, Path]:
    """Return the metadata's and the samples' files, refusing to overwrite or to fill the disk."""
    stem = name.with_suffix("") if name.suffix in (*_SUFFIXES, ".sigmf") else name
    meta, data = (Path(f"{stem}{suffix}") for suffix in _SUFFIXES)
    for path in (meta, data):
        if path.exists():
            raise CaptureError(
                f"{path}: already exists, and is never overwritten; choose a new name"
            )
    check_destination(data, size_bytes)
    return meta, data


class RawRecording:
    """A new recording of 16-bit samples, in which a new segment begins after each gap."""

    def __init__(self, meta: Path, data: Path, settings: dict[str, Any], channels: int = 1) -> None:
        data.parent.mkdir(parents=True, exist_ok=True)
        self._meta, self._data, self._settings = meta, GrowingFile(data), settings
        self._segments: list[dict[str, Any]] = []
        self._written, self._next_index, self._channels = 0, -1, channels
        self.describe(())

    def add(self, index: int, pairs: IntArray) -> None:
        """Append I and Q of shape (samples, 2 · channels), from `index` samples after the start."""
        if index != self._next_index:
            self._segments.append(
                {
                    "core:sample_start": self._written,
                    "core:global_index": index,
                    "core:frequency": self._settings["carrier_hz"],
                }
            )
            if not self._written:
                self._segments[0]["core:datetime"] = datetime.now(timezone.utc).strftime(
                    TIME_FORMAT
                )
                self.describe(())
        self._data.append(pairs)
        self._written, self._next_index = self._written + len(pairs), index + len(pairs)

    def describe(self, interferers: Iterable[Interferer]) -> None:
        """Write the metadata, with an annotation for each interferer."""
        from sigmf import SigMFFile

        document = {
            "global": {
                "core:datatype": "ci16_le",
                "core:sample_rate": self._settings["sample_rate_hz"],
                **({"core:num_channels": self._channels} if self._channels > 1 else {}),
                "core:recorder": f"usrp-isac {__version__}",
                "core:description": f"Received only, with {json.dumps(self._settings)}",
            },
            "captures": self._segments,
            "annotations": [
                {
                    "core:sample_start": 0,
                    "core:sample_count": self._written,
                    "core:freq_lower_edge": each.frequency_hz - each.bandwidth_hz / 2,
                    "core:freq_upper_edge": each.frequency_hz + each.bandwidth_hz / 2,
                    "core:label": each.kind,
                }
                for each in interferers
            ],
        }
        files.write_text(self._meta, f"{SigMFFile(metadata=document).dumps()}\n")

    def close(self) -> None:
        """Put the samples on the disk."""
        self._data.seal()
        self._data.close()
