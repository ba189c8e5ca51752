"""The receiver: it runs a burst on a radio, and stores what was sent and what came back."""

import dataclasses
import math
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import closing
from datetime import datetime, timezone
from pathlib import Path

import numpy as np

from usrp_isac.arrays import ComplexArray, IntArray, from_db
from usrp_isac.capture.calibration import MAX_DELAY_SAMPLES, load_calibration
from usrp_isac.capture.metadata import TIME_FORMAT, Burst, Fault, Metadata
from usrp_isac.capture.reader import Capture
from usrp_isac.capture.reference import index_dtype
from usrp_isac.capture.writer import CaptureWriter, check_destination
from usrp_isac.config import Config
from usrp_isac.errors import RadioError
from usrp_isac.files import PathLike
from usrp_isac.progress import Progress, silent
from usrp_isac.radio.loopback import LoopbackRadio
from usrp_isac.radio.protocol import Event, Radio, Samples, Started
from usrp_isac.radio.usrp.radio import UsrpRadio
from usrp_isac.shaping.codebook import Codebook, load_codebook
from usrp_isac.transmitter import Transmitter


def record_capture(
    config: Config,
    output: PathLike,
    *,
    codebook: Codebook | PathLike = "64qam-uniform",
    transmit: bool = False,
    progress: Progress = silent,
) -> Capture:
    """Transmit `config.observations` frames, and record their echo in a new capture.

    Args:
        config: The waveform, the radio and, for the simulator, the scene.
        output: The capture's folder, which must be new or empty.
        codebook: A codebook, its file, or the name of a bundled one.
        transmit: Allow a real radio to emit. The simulator does not need it.
        progress: Told of the frames received.
    """
    if not isinstance(codebook, Codebook):
        codebook = load_codebook(codebook)
    check_destination(Path(output), capture_bytes(config, codebook))
    with closing(open_radio(config, transmit=transmit)) as radio:
        return record(radio, config, codebook, Path(output), progress=progress)


def capture_bytes(config: Config, codebook: Codebook) -> int:
    """Return the room that a capture takes on disk."""
    waveform = config.waveform
    indices = waveform.symbols * waveform.subcarriers * index_dtype(codebook).itemsize
    bursts = math.ceil(config.observations / config.burst_frames)
    tails = 0 if config.radio.backend == "loopback" else bursts * 4 * MAX_DELAY_SAMPLES
    return config.observations * (4 * waveform.frame_samples + indices) + tails


def open_radio(config: Config, *, transmit: bool) -> Radio:
    """Return the configured radio, tuned. A real one is not touched without `transmit`."""
    waveform = config.waveform
    if config.radio.backend == "loopback":
        return LoopbackRadio(
            config.scene,
            carrier_hz=waveform.carrier_hz,
            sample_rate_hz=waveform.sample_rate_hz,
            tx_power=from_db(-config.backoff_db),
            occupancy=float(waveform.used.sum()) / waveform.fft_size,
            rng=np.random.default_rng([config.seed, 0]),
        )
    if config.radio.backend != "usrp":
        raise RadioError(
            f"radio.backend is {config.radio.backend}, which this version cannot drive; "
            "use loopback or usrp"
        )
    if not transmit:
        raise RadioError(
            f"nothing was sent: a real radio emits only with --transmit. It would send "
            f"{describe_emission(config)}. Check that you may use this band, and that a cable "
            "loopback has 30 dB of attenuation or more"
        )
    return UsrpRadio(config.radio, waveform)


def describe_emission(config: Config) -> str:
    """Return the frequency, the bandwidth, the gain and the duration of one capture's signal."""
    waveform = config.waveform
    return (
        f"{waveform.subcarriers * waveform.subcarrier_spacing_hz / 1e6:.6g} MHz of bandwidth on a "
        f"carrier of {waveform.carrier_hz / 1e9:.9g} GHz, at a TX gain of "
        f"{config.radio.tx.gain_db:g} dB, for "
        f"{config.observations * waveform.frame_duration_s * 1e3:.6g} ms in each capture"
    )


def record(
    radio: Radio,
    config: Config,
    codebook: Codebook,
    folder: Path,
    *,
    progress: Progress = silent,
    tail: int = 0,
) -> Capture:
    """Record one capture with a radio that is already open.

    Each burst ends in `tail` samples of silence, or as many as the calibration's delay needs.
    """
    waveform, settings = config.waveform, radio.settings
    calibration = load_calibration(config.calibration) if config.calibration else None
    tail = max(tail, calibration.shift(waveform) if calibration else 0)
    rng = np.random.default_rng([config.seed, 1])
    sent = _SentLog(Transmitter(waveform, codebook, backoff_db=config.backoff_db, rng=rng))
    metadata = Metadata(
        waveform=waveform,
        datatype="ci16_le",
        reference="indices",
        warnings=tuple(settings.get("warnings", ())),
        radio=settings,
        config=dataclasses.asdict(config),
        calibration=calibration,
    )
    with CaptureWriter(folder, metadata, codebook) as writer:
        recorder = _Recorder(writer, sent)
        for first in range(0, config.observations, config.burst_frames):
            frames = min(config.burst_frames, config.observations - first)
            length = frames * waveform.frame_samples + tail
            with closing(radio.burst(sent.blocks(frames, tail), length)) as events:
                for done in recorder.store_burst(events, frames):
                    progress(f"capture {folder.name}", first + done, config.observations)
    return Capture(folder)


class _SentLog:
    """Holds the symbols of frames that the radio has taken, until the writer stores them.

    A radio may draw its blocks from a thread that must not wait for the disk.

    Attributes:
        frames: How many frames the radio has taken.
    """

    def __init__(self, transmitter: Transmitter) -> None:
        self._transmitter = transmitter
        self._pending: deque[tuple[IntArray, int]] = deque()
        self.frames = 0

    def blocks(self, frames: int, tail: int) -> Iterator[ComplexArray]:
        for _ in range(frames):
            frame = self._transmitter.frame()
            self._pending.append((frame.indices, frame.clipped))
            self.frames += 1
            yield frame.samples
        if tail:
            yield np.zeros(tail, np.complex64)

    def store(self, writer: CaptureWriter) -> None:
        clipped = 0
        for _ in range(len(self._pending)):
            indices, count = self._pending.popleft()
            writer.add_symbols(indices)
            clipped += count
        if clipped:
            writer.update(tx_clipped_samples=writer.metadata.tx_clipped_samples + clipped)


class _Recorder:
    """Stores bursts on one time axis, whose zero is the first one's start."""

    def __init__(self, writer: CaptureWriter, sent: _SentLog) -> None:
        self._writer, self._sent = writer, sent
        self._origin: int | None = None
        self._first_frame = 0

    def store_burst(self, events: Iterable[Event], frames: int) -> Iterator[int]:
        """Store a burst's events, yielding how many of its frames have passed."""
        writer, start = self._writer, 0
        for event in events:
            if isinstance(event, Started) and self._origin is None:
                self._origin = event.index
                # The time of day would make two simulations with one seed differ.
                if writer.metadata.radio.get("backend") != "loopback":
                    writer.update(start_time=datetime.now(timezone.utc).strftime(TIME_FORMAT))
            self._sent.store(writer)
            index = 0 if self._origin is None else max(event.index - self._origin, start)
            if isinstance(event, Started):
                start = index
                writer.add_burst(Burst(start, frames, self._first_frame))
            elif isinstance(event, Samples):
                writer.add_samples(index, event.pairs)
                passed = index + len(event.pairs) - start
                yield min(passed // writer.metadata.waveform.frame_samples, frames)
            else:
                writer.add_fault(Fault(event.kind, index))
        self._sent.store(writer)
        self._first_frame = self._sent.frames
