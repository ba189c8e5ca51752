"""Warnings of a capture on disk, and of the calibration that it is read with."""

from collections.abc import Mapping, Sequence

from usrp_isac.notices.notice import declare

# Readers from before the codes know a capture with relative ranges only by a warning that begins
# with these words, so they are part of the capture's format.
RELATIVE = "ranges are relative to the strongest path"


@declare("capture.separate_bursts", "handled")
def separate_bursts(*, bursts: int) -> str:
    """The frames come from more bursts than were asked for, with gaps between them."""
    return f"the frames lie in {bursts} bursts, which are not contiguous"


@declare("capture.stream_faults", "handled")
def stream_faults(
    *, faults: Mapping[str, int], used: int, frames: int, frames_per_burst: int | None
) -> str:
    """The radio's stream had faults, such as an overflow. The frames they spoilt are left out."""
    listed = ", ".join(f"{count} × {kind}" for kind, count in faults.items())
    sentence = f"the stream had faults ({listed}); {used} of {frames} frames are used"
    if used == frames:
        return sentence
    sentence += "; if that recurs, run `usrp-isac doctor`"
    if frames_per_burst == 1:
        return sentence
    return f"{sentence}, or {'lower' if frames_per_burst else 'set'} frames_per_burst"


@declare("capture.interrupted", "handled")
def interrupted(*, used: int, frames: int) -> str:
    """The recording did not end normally. Its whole frames are used."""
    return f"the recording was interrupted; {used} of {frames} frames are used"


@declare("capture.cut_short", "handled")
def cut_short(*, used: int, frames: int) -> str:
    """The capture's files hold less than its metadata lists. Its whole frames are used."""
    return (
        f"samples or symbols are missing, as in a file cut short; {used} of {frames} frames are "
        "used"
    )


@declare("capture.tx_clipped", "doubt")
def tx_clipped(*, samples: int | None = None) -> str:
    """Samples to be sent exceeded full scale, so the signal differs from its reference."""
    count = "" if samples is None else f"{samples} "
    return (
        f"{count}transmitted samples were clipped, which raises the pedestal; increase backoff_db"
    )


@declare("capture.rx_clipped", "doubt")
def rx_clipped(*, samples: int | None = None) -> str:
    """Received samples reached the converter's limit."""
    count = "" if samples is None else f"{samples} "
    return (
        f"{count}received samples were clipped, which raises the pedestal; lower the receiver's "
        "gain"
    )


@declare("capture.unprocessable", "doubt")
def unprocessable(*, reason: str) -> str:
    """A new capture was written, but its first frames could not be processed."""
    return reason


@declare("calibration.missing", "doubt")
def no_calibration() -> str:
    """A real radio has no calibration, so its own delay is in every range."""
    return (
        "there is no calibration, so every range includes the radio's own delay, often "
        "tens of metres; run `usrp-isac calibrate`, and name its file in the configuration"
    )


@declare("calibration.other_settings", "doubt")
def other_settings(*, changes: Sequence[str]) -> str:
    """The radio's settings or its band are not those that it was calibrated with."""
    return (
        f"the calibration was made with different settings ({', '.join(changes)}), "
        "so ranges may be off; calibrate again"
    )


@declare("decode.relative_ranges", "handled")
def synchronised_ranges() -> str:
    """`decode` made the capture, so ranges and velocities are from the strongest path's."""
    return f"{RELATIVE}, to which the frames were synchronised, and so are velocities"
