"""SigMF recordings, as a pair of files or in an archive."""

import hashlib
from dataclasses import dataclass
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import Any

import numpy as np

from usrp_isac.capture.samples import file_size, read_values
from usrp_isac.errors import CaptureError, ConfigError, require, require_between
from usrp_isac.importing.formats import archive, raw
from usrp_isac.importing.formats.recording import Recording
from usrp_isac.importing.formats.request import MAX_CHANNELS, Request
from usrp_isac.importing.formats.segments import MAX_INDEX, Segment, lay_out, sole_carrier
from usrp_isac.support import files, schema

META = ".sigmf-meta"
DATA = ".sigmf-data"

# These describe a recording, and do not change how its samples are read.
_KNOWN_EXTENSIONS = ("antenna", "capture_details", "signal", "spatial", "usrp_isac")
_PIECE_BYTES = 2**22


@dataclass(frozen=True)
class _Description:
    """The `core:` keys that decide how the samples are read."""

    datatype: str | None = None
    sample_rate: float | None = None
    num_channels: int = 1
    dataset: str | None = None
    offset: int = 0
    trailing_bytes: int = 0
    sha512: str | None = None
    captures: tuple[Segment, ...] = ()

    def __post_init__(self) -> None:
        require_between("num_channels", self.num_channels, 1, MAX_CHANNELS)
        require_between("offset", self.offset, 0, MAX_INDEX)
        require_between("trailing_bytes", self.trailing_bytes, 0, MAX_INDEX)
        if self.sample_rate is not None:
            require_between("sample_rate", self.sample_rate, 1, 1e12)
        require(
            self.dataset is None or PureWindowsPath(self.dataset).name == self.dataset != "..",
            f"dataset is {self.dataset!r:.80}, which may point outside the recording's folder; "
            "give the bare name of a file beside the metadata",
        )


def open_pair(request: Request, path: Path, plain: Path) -> Recording:
    """Open a recording by either of its files, of which `plain` is the decompressed copy."""
    is_data_file = plain.suffix.lower() == DATA
    meta = _beside(path.with_name(plain.name), META) if is_data_file else plain
    if not meta.exists() and request.datatype:
        return raw.open_raw(request, plain)
    if not meta.is_file():
        raise CaptureError(
            f"{meta}: no such file; copy it beside the data, or give {request.flag('datatype')}"
        )
    with meta.open("rb") as file:
        description = _describe(file.read(files.MAX_TEXT_BYTES + 1), meta)
    data = plain
    if not is_data_file:
        data = path.with_name(description.dataset or _beside(plain, DATA).name)
        # The samples may be compressed although the metadata is not.
        variants = (Path(f"{data}{suffix}") for suffix in ("", *archive.COMPRESSIONS))
        data = next(filter(Path.is_file, variants), data)
        data = archive.decompress(data, request.scratch)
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
        # A recording goes by its bare name, unless two folders hold the same one.
        names = {PurePosixPath(stem).name: stem for stem in stems}
        if len(names) < len(stems):
            names = {stem: stem for stem in stems}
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
    """Return the other file of a pair, with its suffix in the same letter case."""
    return path.with_suffix(suffix.upper() if path.suffix.isupper() else suffix)


def _describe(data: bytes, source: Path) -> _Description:
    """Parse the text of a `.sigmf-meta` file."""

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
        if not isinstance(captures, list):
            captures = [captures]
        segments = [core(each) for each in captures]
        values = core(document.get("global")) | {"captures": segments}
        _check_extensions(values.get("extensions"), source)
        return schema.parse(_Description, values, source, skip_unknown=True)
    except ConfigError as error:
        raise CaptureError(str(error)) from None


def _check_extensions(listed: object, source: Path) -> None:
    """Refuse an extension that a reader must know, as SigMF demands."""
    for each in listed if isinstance(listed, list) else ():
        if isinstance(each, dict) and each.get("optional") is False:
            require(
                each.get("name") in _KNOWN_EXTENSIONS,
                f"{source}: needs the SigMF extension {each.get('name')!r:.60}, which is not "
                "optional and not known here; convert it with the tool that wrote it",
            )


def _check_hash(expected: str, data: Path, extent: range, source: Path) -> None:
    digest = hashlib.sha512()
    for start in extent[::_PIECE_BYTES]:
        piece = read_values(data, np.dtype("u1"), start, min(_PIECE_BYTES, extent.stop - start))
        digest.update(piece.data)
    if digest.hexdigest() != expected.strip().lower():
        raise CaptureError(
            f"{source}: its samples do not match core:sha512, so they were changed or cut short; "
            "copy them again, or remove that key if the change was meant"
        )


def _recording(request: Request, description: _Description, data: Path, extent: range) -> Recording:
    """Return the recording whose dataset is a range of a file's bytes."""
    path = request.path
    datatype = request.datatype or description.datatype
    if datatype is None:
        raise CaptureError(f"{path}: states no core:datatype; give {request.flag('datatype')}")
    dtype = raw.parse_datatype(datatype, request)
    channels = request.channels or description.num_channels
    channel = request.channel_of(channels)
    if description.sha512:
        _check_hash(description.sha512, data, extent, path)
    layout = lay_out(
        description.captures or (Segment(),),
        range(extent.start, extent.stop - description.trailing_bytes),
        sample_bytes=2 * channels * dtype.itemsize,
        first_sample=description.offset,
        sample_rate_hz=description.sample_rate,
        source=path,
    )
    recording = Recording(
        path,
        data,
        dtype,
        spans=layout.spans,
        chunks=layout.chunks,
        sample_rate_hz=description.sample_rate,
        carrier_hz=sole_carrier(description.captures, path),
        warnings=layout.warnings,
        channels=channels,
        channel=channel,
    )
    return raw.check_datatype(recording, request)
