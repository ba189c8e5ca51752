"""Where a capture differs from what was asked for, as far as its metadata tells."""

from collections import Counter
from collections.abc import Iterator

from usrp_isac.capture.calibration import calibration_warnings
from usrp_isac.capture.metadata import Metadata
from usrp_isac.notices import Notice, as_notice, captures


def radio_warnings(metadata: Metadata) -> Iterator[Notice]:
    """Yield the warnings that hold for every frame: those stored, and the calibration's."""
    yield from map(as_notice, metadata.warnings)
    yield from calibration_warnings(metadata.calibration, metadata.radio, metadata.waveform)


def capture_warnings(metadata: Metadata, usable: int) -> Iterator[Notice]:
    """Yield all warnings of a capture, of whose frames `usable` are whole and unspoilt."""
    yield from radio_warnings(metadata)

    frames = metadata.frames
    per_burst = metadata.frames_per_burst
    if len(metadata.bursts) > metadata.bursts_asked:
        yield captures.separate_bursts(bursts=len(metadata.bursts))

    faults: Counter[str] = Counter(fault.kind for fault in metadata.faults)
    if faults:
        yield captures.stream_faults(
            faults=faults, used=usable, frames=frames, frames_per_burst=per_burst
        )
    # A late burst never began and is not listed, so that fault explains no missing frame.
    faults_lose_frames = any(kind != "late" for kind in faults)
    if not metadata.complete:
        yield captures.interrupted(used=usable, frames=frames)
    elif usable < frames and not faults_lose_frames:
        yield captures.cut_short(used=usable, frames=frames)

    if metadata.tx_clipped_samples:
        yield captures.tx_clipped(samples=metadata.tx_clipped_samples)
    if metadata.rx_clipped_samples:
        yield captures.rx_clipped(samples=metadata.rx_clipped_samples)
