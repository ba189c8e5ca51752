"""Decoding a file from a recording, knowing only the waveform and the codebook."""

from collections import Counter
from collections.abc import Iterable
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

from usrp_isac.capture.metadata import META_FILE, capture_folder, read_metadata
from usrp_isac.capture.reference import CODEBOOK_FILE
from usrp_isac.capture.writer import CaptureWriter, check_destination
from usrp_isac.comm import frame_receiver
from usrp_isac.comm.frame import FrameCodec
from usrp_isac.comm.mapping import fingerprint
from usrp_isac.errors import CaptureError, require
from usrp_isac.importing.formats import Request, open_recording
from usrp_isac.importing.levels import check_settings
from usrp_isac.notices import experiments
from usrp_isac.ofdm.waveform import Waveform
from usrp_isac.payload.assembly import Assembly
from usrp_isac.payload.delivery import Delivery, LinkTally
from usrp_isac.payload.finder import FoundFrame, FrameFinder
from usrp_isac.payload.passive import PassiveRecorder, passive_metadata
from usrp_isac.shaping.codebook import Codebook, as_codebook, load_codebook
from usrp_isac.support import files
from usrp_isac.support.arrays import to_db
from usrp_isac.support.files import PathLike
from usrp_isac.support.progress import Progress, silent

# What a capture takes for each sample of the recording: the sample, and its share of the symbols.
_CAPTURE_BYTES = 9


class NoFramesError(CaptureError):
    """A recording holds no frame that could be read with this waveform and codebook."""


def decode_recording(
    source: PathLike,
    output: PathLike | None,
    *,
    waveform: Waveform | None = None,
    codebook: Codebook | PathLike | None = None,
    capture: PathLike | None = None,
    datatype: str | None = None,
    variable: str | None = None,
    swap_iq: bool = False,
    channel: int | None = None,
    channels: int | None = None,
    progress: Progress = silent,
) -> Delivery:
    """Decode the file that a recording's frames carry. Check the result's `whole`.

    Args:
        source: A capture, or any recording that `import_recording` reads. A capture's record of
            the sent symbols is not used.
        output: The new file. A damaged one is kept as `output.partial`. None keeps nothing.
        waveform: The numerology; by default a capture's own, and otherwise the paper's.
        codebook: The sender's; by default a capture's own.
        capture: A new folder for a capture whose reference is the decoded data.
        datatype: A SigMF name such as `ci16_le`, where the recording does not tell.
        variable: Which array or archived recording, where the file holds several.
        swap_iq: Whether the recording holds Q before I.
        channel: Which one, where the recording holds several; of a capture, by default the first.
        channels: How many take turns in a raw recording.
        progress: Told of the share of the recording that has been read, in percent.

    Raises:
        IsacError: If no frame is found, or the frames were sent with another codebook.
    """
    path, codec = _resolve(Path(source), waveform, codebook)
    target, folder = (None if each is None else Path(each) for each in (output, capture))
    if target:
        files.require_new(target)
    with ExitStack() as stack:
        scratch = Path(stack.enter_context(TemporaryDirectory()))
        channel = 0 if channel is None and _own_capture(Path(source)) else channel
        request = Request(path, scratch, datatype, variable, channel=channel, channels=channels)
        recording = open_recording(request)
        warnings = check_settings(recording, codec.waveform)
        if folder:
            check_destination(folder, _CAPTURE_BYTES * len(recording))
            require(
                not (target and target.resolve().is_relative_to(folder.resolve())),
                f"{target}: would be part of the capture {folder}; put the two side by side",
            )
        finder = FrameFinder(
            replace(recording, swapped=swap_iq),
            codec,
            lambda percent: progress(f"decode {Path(source).name}", percent, 100),
        )
        decoder = _Decoder(codec, target or scratch / "payload", folder, stack)
        for frame in finder:
            decoder.add(frame)
        if decoder.assembly is None:
            raise NoFramesError(f"{source}: {_why_none(codec, finder.unreadable, decoder.others)}")
        delivery = decoder.finish(decoder.assembly, warnings)
    return delivery if target else replace(delivery, file=None)


class _Decoder:
    """Decodes the frames of the first transmission that has our codebook.

    Attributes:
        assembly: The file, once one of its frames has been added.
        others: How many other frames there were, by their codebook's fingerprint.
    """

    def __init__(
        self, codec: FrameCodec, file: Path, folder: Path | None, stack: ExitStack
    ) -> None:
        self._codec, self._file, self._folder, self._stack = codec, file, folder, stack
        self._tally = LinkTally(codec.waveform)
        self._recorder: PassiveRecorder | None = None
        self.assembly: Assembly | None = None
        self.others: Counter[int] = Counter()

    def add(self, frame: FoundFrame) -> None:
        codec, header, blocks = self._codec, frame.reception.header, None
        if self.assembly is None and header.fingerprint == codec.fingerprint:
            self.assembly = self._stack.enter_context(closing(Assembly(self._file, header)))
        if self.assembly and self.assembly.carries(header):
            blocks = frame_receiver.decode(frame.reception, codec)
            self.assembly.add(header, blocks)
            self._tally.add(frame, blocks)
        else:
            self.others[header.fingerprint] += 1
        if self._folder and self._recorder is None and self._tally.whole_frames:
            metadata = passive_metadata(codec.waveform, frame.reception.advance)
            writer = CaptureWriter(self._folder, metadata, codec.codebook)
            self._recorder = PassiveRecorder(self._stack.enter_context(writer), codec)
            self._stack.callback(self._recorder.close)
        if self._recorder:
            self._recorder.add(frame, blocks)

    def finish(self, assembly: Assembly, recording_warnings: Iterable[str]) -> Delivery:
        whole = assembly.finish()
        rate = assembly.header.rate
        tally = self._tally
        warnings = list(recording_warnings)
        if self.others:
            warnings.append(experiments.other_transmissions(frames=self.others.total()))
        if self._folder and self._recorder is None:
            warnings.append(experiments.no_capture(frames=tally.frames))
        elif self._folder and tally.whole_frames < tally.frames:
            warnings.append(
                experiments.frames_left_out(whole=tally.whole_frames, frames=tally.frames)
            )
        return Delivery(
            whole=whole,
            file=self._file if whole else assembly.partial if assembly.present.any() else None,
            payload_bytes=assembly.header.file_bytes,
            missing_bytes=tuple(assembly.missing_bytes()),
            blocks=len(assembly.present),
            failed_blocks=int((~assembly.present).sum()),
            frames=tally.frames,
            payload_bits_per_frame=8 * rate.blocks * rate.block_bytes,
            delivered_bits=8 * rate.block_bytes * tally.whole_blocks,
            snr_db=float(to_db(tally.snr)),
            carrier_offset_hz=tally.carrier_offset_hz,
            clock_offset_ppm=tally.clock_offset_ppm,
            capture=self._folder if self._recorder else None,
            warnings=tuple(warnings),
        )


def _own_capture(path: Path) -> Path | None:
    """Return the capture that a path names, unless it names another recording."""
    folder = capture_folder(path)
    is_ours = (folder / META_FILE).is_file() and (path.is_dir() or any(folder.glob("tx-*")))
    return folder if is_ours else None


def _resolve(
    path: Path, waveform: Waveform | None, codebook: Codebook | PathLike | None
) -> tuple[Path, FrameCodec]:
    """Return the file of samples and the frames' format, with a capture's own as the default."""
    if folder := _own_capture(path):
        path, waveform = folder / META_FILE, waveform or read_metadata(folder).waveform
        if codebook is None and (folder / CODEBOOK_FILE).is_file():
            codebook = folder / CODEBOOK_FILE
    if codebook is None:
        raise CaptureError(f"{path}: does not tell its codebook; give the sender's with --codebook")
    return path, FrameCodec(waveform or Waveform(), as_codebook(codebook))


def _why_none(codec: FrameCodec, unreadable: int, others: Counter[int]) -> str:
    if others:
        bundled = map(load_codebook, files.bundled("codebooks", ".json").values())
        names = [book.name for book in bundled if fingerprint(book) in others]
        return (
            f"its frames were sent with {' or '.join(names) or 'another codebook'}, not "
            f"{codec.codebook.name}; give the sender's with --codebook"
        )
    waveform = codec.waveform
    found = "has what look like preambles, but no header that can be read"
    return (
        f"{found if unreadable else 'holds no frame that carries a payload'}; check that it was "
        "sent with --payload, that the signal is well above the noise, its datatype, that I and Q "
        "are not swapped, and the sender's codebook and --config (this looked for "
        f"{waveform.symbols} symbols of {waveform.cyclic_prefix} + {waveform.fft_size} samples, on "
        f"{waveform.used.sum()} subcarriers)"
    )
