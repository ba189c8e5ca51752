"""Where batches come from: a radio, which may be recorded meanwhile, or a capture."""

from collections.abc import Generator
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias

from usrp_isac.acquisition.backends import open_radio, require_transmit
from usrp_isac.acquisition.receiver import (
    burst_blocks,
    capture_bytes,
    new_metadata,
    new_transmitter,
)
from usrp_isac.acquisition.recorder import Recorder
from usrp_isac.capture.reader import Capture
from usrp_isac.capture.writer import CaptureWriter, check_destination
from usrp_isac.config import Config
from usrp_isac.errors import require
from usrp_isac.live.batch import Batch, measure_level
from usrp_isac.live.burst import HeldBurst
from usrp_isac.live.recording import SPARE_BYTES, obstacle
from usrp_isac.notices import Notice
from usrp_isac.processor.stream import FrameStream
from usrp_isac.shaping.codebook import Codebook

Source: TypeAlias = Generator[Batch, None, None]


def radio_batches(
    config: Config, codebook: Codebook, *, average: int, transmit: bool, record: Path | None = None
) -> Source:
    """Return a source of one batch for each burst, without end. Closing it completes the recording.

    The radio is not touched until the first batch is asked for.

    Args:
        config: The waveform and the radio. A burst has its `frames_per_burst`, if that is more
            than `average`.
        codebook: What the symbols are drawn from.
        average: The most frames in a batch.
        transmit: Allow a real radio to emit.
        record: The folder of a new capture, which gets every burst while it has room.
    """
    count = max(config.frames_per_burst or 1, average)
    samples = count * config.waveform.frame_samples * config.channels
    require(
        count == 1 or samples <= config.radio.buffer_samples,
        f"a burst of {count} frames takes {4 * samples / 1e6:,.0f} MB, more than radio.buffer_mb; "
        "lower --average or frames_per_burst",
    )
    # The next burst is the retry.
    radio = replace(config.radio, retries=0)
    config = replace(config, observations=count, frames_per_burst=count, radio=radio)
    if record:
        check_destination(record, capture_bytes(config, codebook) + SPARE_BYTES)
    require_transmit(config, transmit, each="burst, over and over")
    return _bursts(config, codebook, average, transmit, record)


def _bursts(
    config: Config, codebook: Codebook, average: int, transmit: bool, record: Path | None
) -> Source:
    count, burst_bytes = config.observations, capture_bytes(config, codebook)
    samples = count * config.waveform.frame_samples
    with closing(open_radio(config, transmit=transmit)) as radio, ExitStack() as recording:
        metadata, transmitter = new_metadata(radio, config), new_transmitter(config, codebook)
        writer = record and CaptureWriter(record, metadata, codebook)
        if writer:
            recording.enter_context(writer)
        recorder = writer and Recorder(writer)
        notes: tuple[Notice, ...] = ()
        while True:
            held = HeldBurst(metadata, codebook, count)
            frames = held.sending(transmitter.frame() for _ in range(count))
            blocks = burst_blocks(recorder.noting(frames) if recorder else frames, held.tail)
            with closing(radio.burst(blocks, samples + held.tail)) as burst:
                events = held.receiving(burst)
                for _ in recorder.store_burst(events, count) if recorder else events:
                    pass
            if writer and (ended := obstacle(writer, count, burst_bytes)):
                recording.close()
                notes = (ended,)
                writer = recorder = None
            batch = held.batch(average)
            try:
                yield replace(batch, warnings=(*notes, *batch.warnings))
            except GeneratorExit:
                # Between bursts is where a recording is meant to end, so it is complete.
                return


def replayed_batches(capture: Capture, *, average: int, loop: bool) -> Source:
    """Yield a capture's frames, `average` at a time. Its faults come with the first batch."""
    timing, length = FrameStream.of(capture).timing, capture.waveform.frame_samples
    lost = capture.metadata.frames - len(capture)
    faults: tuple[str, ...] = tuple(fault.kind for fault in capture.metadata.faults)
    warnings = capture.warnings
    while True:
        for numbers in (
            run[at : at + average] for run in timing.runs for at in range(0, len(run), average)
        ):
            places = map(capture.location, numbers)
            level = measure_level(file.pairs(position, length) for file, position in places)
            frames, time_s = capture.only(numbers), float(timing.starts_s[numbers[0]])
            yield Batch(frames, len(frames) + lost, lost, faults, level, warnings, time_s)
            lost, faults = 0, ()
        if not loop:
            return
