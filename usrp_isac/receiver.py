"""The receiver: it runs a burst on a radio, and stores what was sent and what came back."""

import dataclasses
import math
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import closing
from datetime import datetime, timezone
from pathlib import Path

import numpy as np

from usrp_isac.capture.calibration import MAX_DELAY_SAMPLES, load_calibration
from usrp_isac.capture.metadata import TIME_FORMAT, Burst, Fault, Metadata
from usrp_isac.capture.notes import as_notes
from usrp_isac.capture.reader import Capture
from usrp_isac.capture.reference import index_dtype
from usrp_isac.capture.writer import CaptureWriter, check_destination
from usrp_isac.config import Config
from usrp_isac.errors import RadioError
from usrp_isac.radio.protocol import Event, Radio, Samples, Started
from usrp_isac.radio.simulator.radio import LoopbackRadio
from usrp_isac.radio.usrp.radio import UsrpRadio
from usrp_isac.shaping.codebook import Codebook, load_codebook
from usrp_isac.support.arrays import ComplexArray, IntArray, from_db
from usrp_isac.support.files import PathLike
from usrp_isac.support.progress import Progress, silent
from usrp_isac.transmitter import SentFrame, Transmitter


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
    if config.radio.backend == "remote":
        return _open_remote(config, transmit)
    require_transmit(config, transmit)
    return UsrpRadio(config.radio, waveform)


def _open_remote(config: Config, transmit: bool) -> Radio:
    from usrp_isac.radio.remote.radio import RemoteRadio
    from usrp_isac.radio.remote.requests import Open

    # Only the server knows whether its radio is real, so it is the one to ask for `transmit`.
    request = Open(
        waveform=config.waveform,
        tx=config.radio.tx,
        rx=config.radio.rx,
        backoff_db=config.backoff_db,
        seed=config.seed,
        burst_samples=config.burst_frames * config.waveform.frame_samples,
        transmit=transmit,
    )
    return RemoteRadio(config.radio, request)


def require_transmit(config: Config, transmit: bool, *, each: str = "capture") -> None:
    """Refuse to go on without `transmit`, saying what a real radio would send."""
    if not transmit:
        raise RadioError(
            f"nothing was sent: a real radio emits only with --transmit. It would send "
            f"{describe_emission(config, each=each)}. Check that you may use this band, and that a "
            "cable loopback has 30 dB of attenuation or more"
        )


def describe_emission(config: Config, *, each: str = "capture") -> str:
    """Return the frequency, the bandwidth, the gain and the duration of one capture's signal."""
    waveform = config.waveform
    return (
        f"{waveform.subcarriers * waveform.subcarrier_spacing_hz / 1e6:.6g} MHz of bandwidth on a "
        f"carrier of {waveform.carrier_hz / 1e9:.9g} GHz, at a TX gain of "
        f"{config.radio.tx.gain_db:g} dB, for "
        f"{config.observations * waveform.frame_duration_s * 1e3:.6g} ms in each {each}"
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
    metadata, transmitter = new_metadata(radio, config), new_transmitter(config, codebook)
    tail = max(tail, metadata.calibration.shift(config.waveform) if metadata.calibration else 0)
    with CaptureWriter(folder, metadata, codebook) as writer:
        recorder = Recorder(writer)
        for first in range(0, config.observations, config.burst_frames):
            count = min(config.burst_frames, config.observations - first)
            frames = recorder.noting(transmitter.frame() for _ in range(count))
            length = count * config.waveform.frame_samples + tail
            with closing(radio.burst(burst_blocks(frames, tail), length)) as events:
                for done in recorder.store_burst(events, count):
                    progress(f"capture {folder.name}", first + done, config.observations)
    return Capture(folder)


def new_metadata(radio: Radio, config: Config) -> Metadata:
    """Return what a capture with this radio says of itself before its first burst."""
    return Metadata(
        waveform=config.waveform,
        datatype="ci16_le",
        reference="indices",
        warnings=tuple(radio.settings.get("warnings", ())),
        radio=radio.settings,
        config=dataclasses.asdict(config),
        notes=as_notes(config.notes),
        calibration=load_calibration(config.calibration) if config.calibration else None,
    )


def new_transmitter(config: Config, codebook: Codebook) -> Transmitter:
    """Return the transmitter that the configuration's seed decides."""
    rng = np.random.default_rng([config.seed, 1])
    return Transmitter(config.waveform, codebook, backoff_db=config.backoff_db, rng=rng)


def burst_blocks(frames: Iterable[SentFrame], tail: int) -> Iterator[ComplexArray]:
    """Yield a burst's samples: the frames, then `tail` samples of silence."""
    yield from (frame.samples for frame in frames)
    if tail:
        yield np.zeros(tail, np.complex64)


class Recorder:
    """Stores bursts on one time axis, whose zero is the first one's start."""

    def __init__(self, writer: CaptureWriter) -> None:
        self._writer = writer
        self._pending: deque[tuple[IntArray, int]] = deque()
        self._origin: int | None = None
        self._first_frame = self._taken = 0

    def noting(self, frames: Iterable[SentFrame]) -> Iterator[SentFrame]:
        """Pass frames on to a radio, and hold their symbols until `store_burst` stores them.

        A radio may draw its frames from a thread that must not wait for the disk.
        """
        for frame in frames:
            self._pending.append((frame.indices, frame.clipped))
            self._taken += 1
            yield frame

    def store_burst(self, events: Iterable[Event], frames: int) -> Iterator[int]:
        """Store a burst's events, yielding how many of its frames have passed."""
        writer, start = self._writer, 0
        for event in events:
            if isinstance(event, Started) and self._origin is None:
                self._origin = event.index
                # The time of day would make two simulations with one seed differ.
                if writer.metadata.radio.get("backend") != "loopback":
                    writer.update(start_time=datetime.now(timezone.utc).strftime(TIME_FORMAT))
            self._store_symbols()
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
        self._store_symbols()
        self._first_frame = self._taken

    def _store_symbols(self) -> None:
        writer, clipped = self._writer, 0
        for _ in range(len(self._pending)):
            indices, count = self._pending.popleft()
            writer.add_symbols(indices)
            clipped += count
        if clipped:
            writer.update(tx_clipped_samples=writer.metadata.tx_clipped_samples + clipped)
