"""Warnings of a comparison between captures, and of a payload's delivery."""

from collections.abc import Mapping, Sequence

from usrp_isac.notices.notice import declare


@declare("comparison.other_waveform", "doubt")
def other_waveform(*, group: str, baseline: str) -> str:
    """A group was sent with another waveform than the baseline."""
    return f"{group} has another waveform than {baseline}, so its gain is not shaping's alone"


@declare("comparison.other_dwell", "doubt")
def other_dwell(*, group: str, baseline: str) -> str:
    """A group's coherent dwell has another number of frames than the baseline's."""
    return f"the dwell of {group} has other frames than {baseline}'s, which is in its gain"


@declare("comparison.no_target", "doubt")
def no_target(*, group: str, baseline: str, filters: Sequence[str]) -> str:
    """Under some filter a group or the baseline has no target, so there is no gain."""
    return f"{group} or {baseline} has no target under {', '.join(filters).upper()}, and so no gain"


@declare("comparison.other_target", "doubt")
def other_target(
    *, group: str, baseline: str, range_m: float, baseline_range_m: float, range_given: bool
) -> str:
    """A group's target lies at another range than the baseline's."""
    advice = "check that the target has not moved" if range_given else "use --target-range"
    return (
        f"the target of {group} is at {range_m:.1f} m, and that of {baseline} at "
        f"{baseline_range_m:.1f} m, so the gain compares two paths; {advice}"
    )


@declare("comparison.scene_changed", "doubt")
def scene_changed(
    *, group: str, baseline: str, changes_db: Mapping[str, float], could_interleave: bool
) -> str:
    """The echo or the noise differs between a group and the baseline."""
    changes = " and ".join(
        f"the {what} is {abs(change_db):.2f} dB {'stronger' if change_db > 0 else 'weaker'}"
        for what, change_db in changes_db.items()
    )
    advice = "keep the scene and the gains the same"
    if could_interleave:
        advice += ", and set interleave_frames for `usrp-isac run`"
    return f"in {group} {changes} than in {baseline}, so the gain is not shaping's alone; {advice}"


@declare("comparison.interference", "doubt")
def interference(*, group: str, baseline: str) -> str:
    """Interference that could not be removed is in a group or in the baseline."""
    return f"interference remains in {group} or {baseline}, and may pass for a gain or a loss"


@declare("payload.blocks_lost", "doubt")
def blocks_lost(*, share: float, snr_db: float | None, link_snr_db: float) -> str:
    """A group's echo did not deliver all the payload that it carried."""
    lost = f"{share:.1%} of the payload's blocks were lost; the echo's SNR is"
    if snr_db is None:
        return f"{lost} too low to find frames, and --link-snr-db must not be above it"
    if link_snr_db > snr_db:
        return f"{lost} {snr_db:.1f} dB, and --link-snr-db must not be above it"
    return (
        f"{lost} {snr_db:.1f} dB, but fading, interference or lost frames can need more; lower "
        f"--link-snr-db from {link_snr_db:g}"
    )


@declare("payload.other_transmissions", "handled")
def other_transmissions(*, frames: int) -> str:
    """The recording also holds frames of another file or codebook, which were passed over."""
    return f"passed over frames of other transmissions: {frames}"


@declare("payload.frames_left_out", "handled")
def frames_left_out(*, whole: int, frames: int) -> str:
    """The capture that `decode` made holds only the frames whose blocks were all decoded."""
    return f"{whole} of {frames} frames are whole, and the capture holds only those"


@declare("payload.no_capture", "doubt")
def no_capture(*, frames: int) -> str:
    """No frame was decoded whole, so `decode` made no capture."""
    return f"0 of {frames} frames are whole, and no capture was written"
