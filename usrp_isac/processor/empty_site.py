"""Reading a recording of the empty site, which the `Background` stage then subtracts."""

from dataclasses import asdict

from usrp_isac.capture.reader import Capture, as_capture
from usrp_isac.errors import CaptureError
from usrp_isac.estimation.static_channel import StaticChannel
from usrp_isac.notices import as_notice
from usrp_isac.ofdm.waveform import Waveform
from usrp_isac.processor.stages import first_stages
from usrp_isac.processor.stages.background import EmptySite
from usrp_isac.processor.stages.stage import fit_stages
from usrp_isac.processor.stages.static_fit import fit_static_scene, holds_echo
from usrp_isac.processor.stream import FrameStream
from usrp_isac.settings import Settings
from usrp_isac.support.files import PathLike
from usrp_isac.support.progress import Progress, silent
from usrp_isac.support.threads import serial_blas


def open_empty_site(
    capture: Capture | PathLike,
    waveform: Waveform,
    channels: int,
    settings: Settings,
    progress: Progress = silent,
) -> EmptySite:
    """Return what `read_empty_site` finds in a capture, with that capture's own warnings."""
    capture = as_capture(capture)
    site = read_empty_site(FrameStream.of(capture, progress), waveform, channels, settings)
    warnings = (as_notice(warning).about("the background") for warning in capture.warnings)
    return site._replace(warnings=tuple(warnings))


@serial_blas()
def read_empty_site(
    frames: FrameStream, waveform: Waveform, channels: int, settings: Settings
) -> EmptySite:
    """Return the static channels of the empty site, from its longest run of continuous phase.

    Args:
        frames: The recording of the empty site.
        waveform: The waveform of the frames from which it is to be subtracted.
        channels: Their number of receive channels.
        settings: These decide the FFT window and the tones, as for those frames.
    """
    ours = _band(waveform, channels)
    theirs = _band(frames.timing.waveform, len(frames.channels()))
    for key, value in ours.items():
        if theirs[key] != value:
            raise CaptureError(
                f"{frames.name}: the background's {key} is {theirs[key]}, but the capture's is "
                f"{value}; record both with the same waveform and antennas"
            )
    _, frames = fit_stages(first_stages(settings), frames)
    return EmptySite(frames.name, tuple(map(_static_channel, frames.channels())))


def _static_channel(frames: FrameStream) -> StaticChannel:
    scene = fit_static_scene(frames)
    _, channel = max(zip(scene.runs, scene.by_run, strict=True), key=lambda pair: len(pair[0]))
    if not holds_echo(channel):
        raise CaptureError(
            f"{frames.name}: the background shows no static echo to subtract; "
            "check that recording, or process without a background"
        )
    return channel


def _band(waveform: Waveform, channels: int) -> dict[str, object]:
    """Return what must be equal for two recordings to be compared subcarrier by subcarrier."""
    fields = asdict(waveform)
    del fields["symbols"], fields["cyclic_prefix"]
    fields["first_subcarrier"] = int(waveform.band[0])
    fields["null_subcarriers"] = sorted(set(waveform.null_subcarriers))
    fields["number of channels"] = channels
    return fields
