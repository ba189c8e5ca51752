"""The receiver: it runs a burst on a radio, and stores what was sent and what came back."""

import itertools
import math
from collections.abc import Iterable, Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from usrp_isac.acquisition.backends import open_radio
from usrp_isac.acquisition.recorder import Recorder, StoredBurst
from usrp_isac.acquisition.transmitter import SentFrame, Transmitter
from usrp_isac.capture.calibration import MAX_DELAY_SAMPLES, load_calibration
from usrp_isac.capture.metadata import Metadata
from usrp_isac.capture.notes import as_notes
from usrp_isac.capture.reader import Capture
from usrp_isac.capture.reference import Reference, index_dtype
from usrp_isac.capture.writer import CaptureWriter, check_destination
from usrp_isac.config import Config
from usrp_isac.errors import require
from usrp_isac.payload.source import Payload, PayloadFrames, fit_payload
from usrp_isac.radio.protocol import Radio, radio_warnings
from usrp_isac.shaping.codebook import Codebook, as_codebook
from usrp_isac.support import schema
from usrp_isac.support.arrays import ComplexArray
from usrp_isac.support.files import PathLike
from usrp_isac.support.progress import Progress, silent

# With their segments, so many take three quarters of the largest metadata file that is read.
MAX_BURSTS = 30_000


def record_capture(
    config: Config,
    output: PathLike,
    *,
    codebook: Codebook | PathLike = "64qam-uniform",
    transmit: bool = False,
    payload: Payload | None = None,
    progress: Progress = silent,
) -> Capture:
    """Transmit `config.observations` frames, and record their echo in a new capture.

    Args:
        config: The waveform, the radio and, for the simulator, the scene.
        output: The capture's folder, which must be new or empty.
        codebook: A codebook, its file, or the name of a bundled one.
        transmit: Allow a real radio to emit. The simulator does not need it.
        payload: A file to carry in place of random symbols, repeated to fill the frames.
        progress: Told of the frames received.
    """
    codebook = as_codebook(codebook)
    carried = fit_payload(payload, config.waveform, codebook, config.observations)
    check_destination(Path(output), capture_bytes(config, codebook))
    with closing(open_radio(config, transmit=transmit)) as radio:
        return record(radio, config, codebook, Path(output), progress=progress, payload=carried)


def capture_bytes(config: Config, codebook: Codebook) -> int:
    """Return the room that a capture takes on disk."""
    waveform = config.waveform
    indices = waveform.symbols * waveform.subcarriers * index_dtype(codebook).itemsize
    bursts = math.ceil(config.observations / config.burst_frames)
    tails = 0 if config.backend.simulated else bursts * MAX_DELAY_SAMPLES
    samples = config.observations * waveform.frame_samples + tails
    return 4 * config.channels * samples + config.observations * indices


def record(
    radio: Radio,
    config: Config,
    codebook: Codebook,
    folder: Path,
    *,
    progress: Progress = silent,
    tail: int = 0,
    payload: PayloadFrames | None = None,
) -> Capture:
    """Record one capture with a radio that is already open; see `Acquisition`."""
    with Acquisition(
        radio, config, codebook, folder, progress=progress, tail=tail, payload=payload
    ) as acquisition:
        while acquisition.remaining:
            acquisition.record_burst()
    return Capture(folder)


class Acquisition:
    """A new capture that is recorded one burst at a time. Use it in a `with` block.

    Several may be open on one radio, and take turns.

    Args:
        radio: An open radio.
        config: The waveform, the number of frames, and how many make a burst.
        codebook: What the symbols are drawn from.
        folder: The capture's, which must be new or empty.
        progress: Told of the frames received.
        tail: Each burst ends in so many samples of silence, or what the calibration's delay needs.
        payload: The frames to send, in place of random symbols.

    Attributes:
        remaining: How many frames are still to be sent.
    """

    def __init__(
        self,
        radio: Radio,
        config: Config,
        codebook: Codebook,
        folder: Path,
        *,
        progress: Progress = silent,
        tail: int = 0,
        payload: PayloadFrames | None = None,
    ) -> None:
        require(
            config.observations <= MAX_BURSTS * config.burst_frames,
            f"the capture would have over {MAX_BURSTS:,} bursts, more than its metadata can list; "
            "raise frames_per_burst, or record fewer observations",
        )
        self._radio, self._config, self._progress = radio, config, progress
        metadata = new_metadata(radio, config)
        self._transmitter = new_transmitter(config, codebook, payload)
        calibration = metadata.calibration
        self._tail = max(tail, calibration.shift(config.waveform) if calibration else 0)
        self._metadata, self._writer = metadata, CaptureWriter(folder, metadata, codebook)
        self._recorder = Recorder(self._writer)
        self.remaining = config.observations

    def __enter__(self) -> "Acquisition":
        return self

    def __exit__(self, *error: Any) -> None:
        self._writer.__exit__(*error)

    def record_burst(self) -> None:
        """Send and store the next `config.burst_frames` frames, or those that remain.

        After an underflow or a lost TX packet the same frames are sent again, up to `radio.retries`
        times. The capture lists only the best try, so that the burst stays one coherent dwell.
        """
        first = self._recorder.frames_noted
        numbers = range(first, first + min(self._config.burst_frames, self.remaining))
        best = self._try(numbers)
        for _ in range(self._config.radio.retries):
            if not best.worth_retrying:
                break
            tries = [best, self._try(numbers)]
            worse, best = sorted(tries, key=lambda each: each.sound_samples)
            if worse.burst:
                self._writer.drop_burst(worse.burst)
        self.remaining -= len(numbers)

    def _try(self, numbers: range) -> StoredBurst:
        config, recorder, count = self._config, self._recorder, len(numbers)
        frames = itertools.chain(
            self._stored_frames(range(numbers.start, recorder.frames_noted)),
            recorder.noting(
                self._transmitter.frame() for _ in range(recorder.frames_noted, numbers.stop)
            ),
        )
        length = count * config.waveform.frame_samples + self._tail
        stage, before = f"capture {self._writer.folder.name}", config.observations - self.remaining
        with closing(self._radio.burst(burst_blocks(frames, self._tail), length)) as events:
            for done in recorder.store_burst(events, count, first_frame=numbers.start):
                self._progress(stage, before + done, config.observations)
        return recorder.last

    def _stored_frames(self, numbers: range) -> Iterator[SentFrame]:
        """Make frames again from their symbols on disk, since a burst may outgrow the memory."""
        if numbers:
            reference = Reference(self._writer.folder, self._metadata)
            for number in numbers:
                indices = np.asarray(reference.symbols(np.array([number])).indices)
                yield self._transmitter.frame_of(indices[0])


def new_metadata(radio: Radio, config: Config) -> Metadata:
    """Return what a capture with this radio says of itself before its first burst."""
    return Metadata(
        waveform=config.waveform,
        datatype="ci16_le",
        reference="indices",
        warnings=radio_warnings(radio.settings),
        radio=radio.settings,
        config=schema.dump(config),
        notes=as_notes(config.notes),
        calibration=load_calibration(config.calibration) if config.calibration else None,
        array=config.array,
    )


def new_transmitter(
    config: Config, codebook: Codebook, payload: PayloadFrames | None = None
) -> Transmitter:
    """Return the transmitter that the configuration's seed, or a payload, decides."""
    rng = np.random.default_rng([config.seed, 1])
    return Transmitter(
        config.waveform, codebook, backoff_db=config.backoff_db, rng=rng, payload=payload
    )


def burst_blocks(frames: Iterable[SentFrame], tail: int) -> Iterator[ComplexArray]:
    """Yield a burst's samples: the frames, then `tail` samples of silence."""
    yield from (frame.samples for frame in frames)
    if tail:
        yield np.zeros(tail, np.complex64)
