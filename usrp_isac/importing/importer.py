"""Making a capture from another tool's recording."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from usrp_isac import notices
from usrp_isac.capture.array import Array
from usrp_isac.capture.metadata import Burst, Metadata
from usrp_isac.capture.notes import Notes, as_notes
from usrp_isac.capture.reader import Capture
from usrp_isac.capture.samples import DATATYPES
from usrp_isac.capture.writer import CaptureWriter, check_destination
from usrp_isac.errors import CaptureError, require
from usrp_isac.importing.advance import advance_samples
from usrp_isac.importing.correlation import Correlator, Slot
from usrp_isac.importing.diagnosis import Diagnosis
from usrp_isac.importing.formats import Request
from usrp_isac.importing.formats.recording import DatatypeError, Recording
from usrp_isac.importing.inputs import datatype_advice, try_to_open
from usrp_isac.importing.levels import (
    Levels,
    check_channels,
    check_gaps,
    check_levels,
    check_settings,
    measure_levels,
    pieces,
)
from usrp_isac.importing.matching import Matching
from usrp_isac.importing.search import Search
from usrp_isac.importing.sent import SentFrames, samples_of_grid
from usrp_isac.ofdm.waveform import Waveform
from usrp_isac.radar.cancel.tones import LEAST_SYMBOLS
from usrp_isac.settings import Settings
from usrp_isac.support.files import PathLike
from usrp_isac.support.progress import Progress, silent

# Integers read with the wrong sign lie near full scale, as no real recording's mean power does.
_SUSPECT_MEAN_POWER = 0.6
# Such a file still correlates well, so the right datatype raises the similarity only a little.
_DATATYPE_GAIN = 1.1
# A capture stores a sent symbol as complex64.
_SYMBOL_BYTES = 8


def import_recording(
    output: PathLike,
    *,
    tx: PathLike | None = None,
    rx: PathLike,
    waveform: Waveform,
    datatype: str | None = None,
    tx_datatype: str | None = None,
    variable: str | None = None,
    tx_variable: str | None = None,
    start: int | None = None,
    repeat: bool = False,
    remove_offset: bool = False,
    swap_iq: bool = False,
    notes: Notes = (),
    processing: Settings | Mapping[str, Any] | None = None,
    tx_grid: PathLike | None = None,
    tx_start: int | None = None,
    period: int | None = None,
    channel: int | None = None,
    channels: int | None = None,
    tx_channel: int | None = None,
    tx_channels: int | None = None,
    array: Array | None = None,
    progress: Progress = silent,
) -> Capture:
    """Make a capture from files of sent and received samples; `docs/import.md` lists their kinds.

    The received samples are copied whole; the start and the clocks' offsets are stored beside them
    and applied on reading.

    Args:
        output: The capture's folder, which must be new or empty.
        tx: The time samples that were sent, as whole frames.
        rx: The recording.
        waveform: The numerology of both.
        datatype: A SigMF name such as `ci16_le`, where `rx` does not tell or tells wrong.
        tx_datatype: The same for `tx`.
        variable: Which array or archived recording, where `rx` holds several.
        tx_variable: The same for `tx`.
        start: The index in `rx` at which a path of zero range begins. None puts the strongest
            path at zero range.
        repeat: Whether `tx` was sent in a loop.
        remove_offset: Take the strongest path for static, and its frequency shift and drift for
            the offsets between two radios' carriers and sample clocks.
        swap_iq: Whether `rx` holds Q before I.
        notes: Free text for the capture to keep: one note, a list, or a mapping of names to text.
        processing: `process_capture`'s keywords, which the capture keeps as its defaults.
        tx_grid: In place of `tx`, the sent symbols, shape ([frames,] symbols, subcarriers); zero
            where unknown or unused.
        tx_start: The sample of `tx` at which its first frame begins, if it holds padding.
        period: The samples in a loop that holds padding. It implies `repeat`.
        channel: Which channel, where `rx` holds several.
        channels: How many take turns in a raw `rx`.
        tx_channel: The same as `channel`, for `tx`.
        tx_channels: The same as `channels`, for `tx`.
        array: The antennas of all the channels in `rx`, which are then imported together, unless
            `channel` picks one. The frames are looked for in the first.
        progress: Told of the search, the checks and the copy.
    """
    require(start is None or start >= 0, f"the start is {start}; use a sample index of 0 or more")
    settings = Settings.of(processing or {})
    settings.require_suits(waveform)
    require((tx is None) != (tx_grid is None), "give what was sent, as either --tx or --tx-grid")
    require(tx_grid is None or tx_start is None, "a grid holds no padding; leave out --tx-start")
    repeat = repeat or period is not None
    folder = Path(output)
    notes = as_notes(notes)
    require(isinstance(array, Array | None), f"array is {array!r:.60}; give Array(positions_m)")
    if not array or len(array) == 1 or channel is not None:
        array = None
    antennas = len(array) if array else 1

    with TemporaryDirectory() as rx_scratch, TemporaryDirectory() as tx_scratch:
        rx_request = Request(
            Path(rx),
            Path(rx_scratch),
            datatype=datatype,
            variable=variable,
            channel=channel,
            channels=channels,
            antennas=antennas,
        )
        tx_request = Request(
            Path(tx or tx_grid or ""),
            Path(tx_scratch),
            datatype=tx_datatype,
            variable=tx_variable,
            flag_prefix="--tx-",
            channel=tx_channel,
            channels=tx_channels,
        )
        received = try_to_open(rx_request, swapped=swap_iq)
        tx_file = samples_of_grid(tx_request, waveform) if tx_grid else try_to_open(tx_request)
        if isinstance(received, DatatypeError) or isinstance(tx_file, DatatypeError):
            raise datatype_advice(
                tx_file,
                received,
                waveform,
                tx_start=tx_start,
                period=period,
                repeat=repeat,
                has_offset=remove_offset,
            )
        warnings = [*check_settings(received, waveform), *check_settings(tx_file, waveform)]
        sample_bytes = 2 * antennas * DATATYPES[received.datatype].itemsize
        check_destination(folder, sample_bytes * len(received) + _SYMBOL_BYTES * len(tx_file))

        sent = SentFrames(tx_file, waveform, tx_start, period, progress)
        levels = measure_levels(received, progress)
        search = Search(sent, received, repeat, remove_offset, progress)
        _require_plausible_datatype(search, levels)
        warnings += check_levels(sent.levels, levels, dc_stays_in_map=_dc_stays_in_map(search))
        if array:
            warnings += check_channels(received, antennas, levels, progress)

        matching = Matching(search, start, loudest=levels.loudest)
        warnings += [*sent.warnings, *matching.warnings, *check_gaps(received)]
        advance = 0
        if start is None:
            advance = advance_samples(Correlator(sent, received, matching.shift), matching.slots)
            warnings.append(notices.importing.relative_ranges(sample=matching.slots[0].position))

        frames_repeat = repeat or sent.distinct_frames < len(sent)
        config: dict[str, Any] = {} if settings == Settings() else {"processing": asdict(settings)}
        if period is not None:
            # The loop's padding makes each pass a burst of its own.
            config["passes"] = len({slot.frame // len(sent) for slot in matching.slots})
        metadata = Metadata(
            waveform=waveform,
            datatype=received.datatype,
            reference="grid",
            bursts=_bursts(matching.slots, sent),
            repeat_frames=sent.distinct_frames if frames_repeat else 0,
            advance_samples=advance,
            carrier_offset_hz=matching.shift * waveform.sample_rate_hz,
            clock_offset_ppm=matching.clock_offset_ppm,
            clock_tracks=tuple(matching.tracks),
            warnings=tuple(dict.fromkeys(warnings)),
            notes=notes,
            config=config,
            array=array,
        )
        _write(folder, metadata, sent, received, progress)
    return Capture(folder)


def _require_plausible_datatype(search: Search, levels: Levels) -> None:
    """Refuse a recording whose levels are odd, if it correlates better in another datatype."""
    received = search.received
    is_near_full_scale = received.quantisation_step > 0 and levels.mean_power > _SUSPECT_MEAN_POWER
    if not (levels.is_real or is_near_full_scale):
        return
    if cause := Diagnosis(search, levels.loudest).datatype(_DATATYPE_GAIN):
        raise CaptureError(f"{received.path}: {cause}")


def _dc_stays_in_map(search: Search) -> bool:
    """Return whether a DC offset would fall on a used subcarrier, with nothing to remove it.

    Removing a carrier offset removes DC too. Otherwise processing tells DC from the echo by its
    course over the symbols, for which enough of them must be known.
    """
    sent = search.sent
    waveform = sent.waveform
    too_few_known = sent.is_sparse or waveform.symbols < LEAST_SYMBOLS
    return not search.has_offset and too_few_known and 0 in waveform.band[waveform.used]


def _bursts(slots: Sequence[Slot], sent: SentFrames) -> tuple[Burst, ...]:
    """Group the frames into bursts, in each of which a frame directly follows the one before."""
    groups = [[slots[0]]]
    for previous, slot in pairwise(slots):
        is_next_frame = slot.frame == previous.frame + 1
        is_adjacent = slot.global_index == previous.global_index + sent.waveform.frame_samples
        if not (is_next_frame and is_adjacent):
            groups.append([])
        groups[-1].append(slot)
    return tuple(
        Burst(group[0].global_index, len(group), group[0].frame % sent.distinct_frames)
        for group in groups
    )


def _write(
    folder: Path, metadata: Metadata, sent: SentFrames, received: Recording, progress: Progress
) -> None:
    """Write the capture: each distinct frame's symbols, and every received sample."""
    channels = [received.next_channel(number) for number in range(metadata.channels)]
    copies = [(span, *piece) for span in received.spans for piece in pieces(span.samples)]
    with CaptureWriter(folder, metadata) as writer:
        for frame in range(sent.distinct_frames):
            writer.add_symbols(sent.grid(frame))
        for done, (span, position, count) in enumerate(copies, 1):
            columns = [channel.pairs(position, count) for channel in channels]
            pairs = np.hstack(columns) if len(columns) > 1 else columns[0]
            writer.add_samples(position + span.lost, pairs)
            progress(f"copy {received.path.name}", done, len(copies))
