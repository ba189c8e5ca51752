"""The receiver: it runs a burst on a radio, and stores what was sent and what came back."""

import dataclasses
from collections import deque
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

import numpy as np

from usrp_isac.arrays import ComplexArray, IntArray, from_db
from usrp_isac.capture.metadata import Burst, Fault, Metadata
from usrp_isac.capture.reader import Capture
from usrp_isac.capture.reference import index_dtype
from usrp_isac.capture.writer import CaptureWriter, check_destination
from usrp_isac.config import Config
from usrp_isac.errors import RadioError
from usrp_isac.files import PathLike
from usrp_isac.progress import Progress, silent
from usrp_isac.radio.loopback import LoopbackRadio
from usrp_isac.radio.protocol import Radio, Samples, Started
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
    return config.observations * (4 * waveform.frame_samples + indices)


def open_radio(config: Config, *, transmit: bool) -> Radio:
    """Return the configured radio, tuned."""
    if config.radio.backend != "loopback":
        raise RadioError(
            f"radio.backend is {config.radio.backend}, which this version cannot drive; "
            "use loopback, or record with another tool and use `usrp-isac import`"
        )
    waveform = config.waveform
    return LoopbackRadio(
        config.scene,
        carrier_hz=waveform.carrier_hz,
        sample_rate_hz=waveform.sample_rate_hz,
        tx_power=from_db(-config.backoff_db),
        occupancy=float(waveform.used.sum()) / waveform.fft_size,
        rng=np.random.default_rng([config.seed, 0]),
    )


def record(
    radio: Radio, config: Config, codebook: Codebook, folder: Path, *, progress: Progress = silent
) -> Capture:
    """Record one capture with a radio that is already open."""
    rng = np.random.default_rng([config.seed, 1])
    sent = _SentLog(Transmitter(config.waveform, codebook, backoff_db=config.backoff_db, rng=rng))
    metadata = Metadata(
        waveform=config.waveform,
        datatype="ci16_le",
        reference="indices",
        radio=radio.settings,
        config=dataclasses.asdict(config),
    )
    frames, frame_samples = config.observations, config.waveform.frame_samples
    with (
        CaptureWriter(folder, metadata, codebook) as writer,
        closing(radio.burst(sent.blocks(frames), frames * frame_samples)) as events,
    ):
        origin = None
        for event in events:
            sent.store(writer)
            if isinstance(event, Started):
                origin = event.index
                writer.add_burst(Burst(start=0, frames=frames))
                continue
            index = 0 if origin is None else max(event.index - origin, 0)
            if isinstance(event, Samples):
                writer.add_samples(index, event.pairs)
                done = min((index + len(event.pairs)) // frame_samples, frames)
                progress(f"capture {folder.name}", done, frames)
            else:
                writer.add_fault(Fault(event.kind, index))
    return Capture(folder)


class _SentLog:
    """Holds the symbols of frames that the radio has taken, until the writer stores them.

    A radio may draw its blocks from a thread that must not wait for the disk.
    """

    def __init__(self, transmitter: Transmitter) -> None:
        self._transmitter = transmitter
        self._pending: deque[tuple[IntArray, int]] = deque()

    def blocks(self, frames: int) -> Iterator[ComplexArray]:
        for _ in range(frames):
            frame = self._transmitter.frame()
            self._pending.append((frame.indices, frame.clipped))
            yield frame.samples

    def store(self, writer: CaptureWriter) -> None:
        while self._pending:
            indices, clipped = self._pending.popleft()
            writer.add_symbols(indices)
            if clipped:
                writer.update(tx_clipped_samples=writer.metadata.tx_clipped_samples + clipped)
