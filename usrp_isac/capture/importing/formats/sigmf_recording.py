"""SigMF recordings, as a pair of files or in an archive."""

from dataclasses import dataclass
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import Any

from usrp_isac.capture.importing.formats import archive, raw
from usrp_isac.capture.importing.formats.recording import Recording
from usrp_isac.capture.importing.formats.request import Request
from usrp_isac.capture.importing.formats.segments import MAX_INDEX, Segment, lay_out
from usrp_isac.capture.samples import file_size
from usrp_isac.errors import CaptureError, ConfigError, require, require_between
from usrp_isac.support import files, schema

META, DATA = ".sigmf-meta", ".sigmf-data"


@dataclass(frozen=True)
class _Description:
    """The `core:` keys that decide how the samples are read."""

    datatype: str | None = None
    sample_rate: float | None = None
    num_channels: int = 1
    dataset: str | None = None
    offset: int = 0
    trailing_bytes: int = 0
    captures: tuple[Segment, ...] = ()

    def __post_init__(self) -> None:
        require(
            self.num_channels == 1,
            f"num_channels is {self.num_channels}; save the one channel to import by itself",
        )
        require_between("offset", self.offset, 0, MAX_INDEX)
        require_between("trailing_bytes", self.trailing_bytes, 0, MAX_INDEX)
        if self.sample_rate is not None:
            require_between("sample_rate", self.sample_rate, 1, 1e12)
        require(
            self.dataset is None or PureWindowsPath(self.dataset).name == self.dataset != "..",
            f"dataset is {self.dataset!r:.80}, which may point outside the recording's folder; "
            "give the bare name of a file beside the metadata",
        )


def open_pair(request: Request, path: Path) -> Recording:
    """Open a recording by either of its files."""
    named_data = path.suffix.lower() == DATA
    meta = _beside(path, META) if named_data else path
    if not meta.exists() and request.datatype:
        return raw.open_raw(request)
    if not meta.is_file():
        raise CaptureError(
            f"{meta}: no such file; copy it beside the data, or give {request.flag('datatype')}"
        )
    with meta.open("rb") as file:
        description = _describe(file.read(files.MAX_TEXT_BYTES + 1), meta)
    data = path if named_data else _beside(meta, DATA)
    if description.dataset and not named_data:
        data = meta.parent / description.dataset
    return _recording(request, description, data, range(file_size(data)))


def open_archived(request: Request) -> Recording:
    """Open a recording in an archive, unpacking its samples only if they are compressed."""
    path = request.path
    with archive.members(path) as members:
        # macOS adds a hidden "._" twin of each file.
        stems = [
            name.removesuffix(META)
            for name in members
            if name.endswith(META) and not PurePosixPath(name).name.startswith("._")
        ]
        names = {PurePosixPath(stem).name: stem for stem in stems}
        names = names if len(names) == len(stems) else dict(zip(stems, stems, strict=True))
        stem = names[request.choose(names, "SigMF recording")]
        with members[stem + META].open() as stream:
            description = _describe(stream.read(files.MAX_TEXT_BYTES + 1), path)
        folder = stem[: stem.rfind("/") + 1]
        data = members.get(folder + (description.dataset or "")) or members.get(stem + DATA)
        if data is None:
            raise CaptureError(f"{path}: lacks {stem + DATA}; check that it was copied whole")
        if data.offset is None:
            path = data.unpack(request.scratch / "samples", path)
    start = data.offset or 0
    extent = range(start, min(start + data.size, file_size(path)))
    return _recording(request, description, path, extent)


def _beside(path: Path, suffix: str) -> Path:
    return path.with_suffix(suffix.upper() if path.suffix.isupper() else suffix)


def _describe(data: bytes, source: Path) -> _Description:
    def core(section: object) -> dict[str, Any]:
        require(isinstance(section, dict), f"{source}: is not laid out as SigMF; check the file")
        items = section.items() if isinstance(section, dict) else ()
        return {key[5:]: value for key, value in items if key.lower().startswith("core:")}

    try:
        require(
            len(data) <= files.MAX_TEXT_BYTES, f"{source}: has over 16 MiB of metadata; trim it"
        )
        document = files.parse_json(files.decode(data, source), source)
        captures = document.get("captures", [])
        segments = [core(each) for each in (captures if isinstance(captures, list) else [captures])]
        values = core(document.get("global")) | {"captures": segments}
        return schema.parse(_Description, values, source, skip_unknown=True)
    except ConfigError as error:
        raise CaptureError(str(error)) from None


def _recording(request: Request, description: _Description, data: Path, extent: range) -> Recording:
    """Return the recording whose dataset is a range of a file's bytes."""
    path, datatype = request.path, request.datatype or description.datatype
    if datatype is None:
        raise CaptureError(f"{path}: states no core:datatype; give {request.flag('datatype')}")
    dtype = raw.parse_datatype(datatype, request)
    carriers = {each.frequency for each in description.captures if each.frequency}
    if carriers and max(carriers) - min(carriers) > 1:
        raise CaptureError(
            f"{path}: was retuned between segments, from {min(carriers):.10g} to "
            f"{max(carriers):.10g} Hz; save the segments of one frequency by themselves"
        )
    chunks, spans, warnings = lay_out(
        description.captures or (Segment(),),
        range(extent.start, extent.stop - description.trailing_bytes),
        sample_bytes=2 * dtype.itemsize,
        first_sample=description.offset,
        sample_rate_hz=description.sample_rate,
        source=path,
    )
    recording = Recording(
        *(path, data, dtype, spans, chunks),
        sample_rate_hz=description.sample_rate,
        carrier_hz=min(carriers, default=None),
        warnings=warnings,
    )
    return raw.check_datatype(recording, request)
