"""Warnings of the processor: of the frames, of what was cancelled from them, and of their map.

Where the remedy depends on the options in force, the wording is given those options.
"""

import math
from collections.abc import Sequence

from usrp_isac.notices.notice import declare
from usrp_isac.notices.wording import counted

# A tone that hops during a long capture would otherwise fill the screen.
_MOST_NAMED = 8

# The echo.


@declare("echo.missing", "doubt")
def echo_missing(*, tracking: bool) -> str:
    """No echo of the sent signal stands above the noise floor."""
    consequence = "nothing can be tracked" if tracking else "the peak is noise"
    return (
        f"no echo of the sent signal stands above the pedestal, so {consequence}; check the "
        "antennas, the ports and the maximum range, or an import's files and --start"
    )


@declare("echo.nothing_left", "doubt")
def nothing_left() -> str:
    """All echoes were cancelled, so the peak is noise."""
    return "nothing that moves or is new stands above the pedestal, so the peak is noise"


@declare("echo.unsteady", "doubt")
def peak_unsteady(*, loss_db: float) -> str:
    """The strongest path is much weaker in the average than in its best frame."""
    return (
        f"the strongest path is not steady: averaged, it is {loss_db:.1f} dB under its best frame, "
        "so it crosses cells, fades or is missing from some frames"
    )


@declare("echo.beyond_prefix", "doubt")
def peak_beyond_prefix(*, prefix_range_m: float) -> str:
    """The peak's delay is longer than the cyclic prefix."""
    return (
        f"the peak lies beyond the {prefix_range_m:.4g} m that the cyclic prefix covers, where "
        "inter-symbol interference raises the pedestal; use a longer prefix"
    )


@declare("echo.range_migration", "doubt")
def range_migration(*, range_m: float, velocity_mps: float, cells: float, tracking: bool) -> str:
    """An echo crosses more than one range cell during a coherent dwell."""
    remedy = "use a shorter --dwell" if tracking else "use fewer frames, or --no-coherent"
    return (
        f"the target at {range_m:.1f} m and {velocity_mps:.1f} m/s crosses {cells:.1f} range cells "
        f"during the dwell, which smears and weakens its peak; {remedy}"
    )


@declare("echo.dwell_gaps", "doubt")
def dwell_gaps(*, missing: int, range_m: float, velocity_mps: float) -> str:
    """So many frames are missing from a dwell that an echo's velocity may be wrong."""
    return (
        f"the dwell lacks {counted(missing, 'frame')}, which spreads each echo over several "
        f"velocities, so the {velocity_mps:.1f} m/s of the one at {range_m:.1f} m may be wrong by "
        "more than its stated error; use a longer dwell"
    )


@declare("echo.ambiguous", "handled")
def sparse_reference(*, range_m: float | None, velocity_mps: float | None) -> str:
    """The sent symbols are so sparse that the map repeats in range or in velocity."""
    limits = []
    if range_m is not None:
        limits.append(f"in range to {range_m:.4g} m")
    if velocity_mps is not None:
        limits.append(f"in velocity to ±{velocity_mps:.4g} m/s")
    return (
        "the reference is sparse, so the map shows images of every path and is unambiguous "
        f"{' and '.join(limits)}; each path is given once, by its image within that"
    )


@declare("echo.snr_unmeasurable", "doubt")
def snr_unmeasurable(*, bound_db: float) -> str:
    """SNR_in is too low to estimate, so the stated one is only a bound."""
    return f"SNR_in is too low to estimate: it is about {bound_db:.0f} dB or less"


# The target.


@declare("target.missing", "doubt")
def target_missing(*, filters: Sequence[str]) -> str:
    """The map shows an echo, but under some filter the detector passes none."""
    return f"nothing is detected under {_names(filters)}, so there is no target; see the peak"


@declare("target.not_at_range", "doubt")
def target_not_at_range(
    *, filters: Sequence[str], range_m: float, reach_m: float, cancels_leak: bool, windowed: bool
) -> str:
    """Nothing is detected near the range that was given for the target."""
    untried = []
    if not cancels_leak:
        untried.append("--cancel-leak")
    if not windowed:
        untried.append("--window hann")
    alternative = f", or try {' and '.join(untried)}" if untried else ""
    return (
        f"nothing is detected within {reach_m:.3g} m of --target-range {range_m:g} under "
        f"{_names(filters)}, so there is no target; check the range and the calibration"
        f"{alternative}"
    )


@declare("target.near_leak", "doubt")
def target_near_leak(*, range_m: float, reach_m: float) -> str:
    """The target is so near to the cancelled zone that its range and level may be biased."""
    return (
        f"the target at {range_m:.1f} m is too near to the cancelled {reach_m:g} m for its "
        "strength, so its range and level may be off; shorten --cancel-leak, or move the target "
        "away"
    )


@declare("target.on_sidelobes", "doubt")
def target_on_sidelobes(*, range_m: float, windowed: bool) -> str:
    """Other paths' sidelobes lie on the target, and do not fit their model."""
    window = "" if windowed else "use --window hann, "
    return (
        f"the sidelobes of other paths lie on the target at {range_m:.1f} m and cannot be told "
        f"from it, so its range and level may be off; {window}calibrate the band, or move the "
        "target"
    )


@declare("target.reference_missing", "doubt")
def reference_missing() -> str:
    """The reflector whose radar cross-section was given is not detected."""
    return "the reference reflector is not detected, so nothing has an RCS; check its range"


# The leak from TX to RX.


@declare("leak.strongest", "doubt")
def leak_strongest(*, range_m: float, cancels_leak: bool, target_chosen: bool) -> str:
    """The strongest path is static and near zero range, so it is probably the leak."""
    if cancels_leak:
        advice = "it is not wholly cancelled; lengthen --cancel-leak, and check for clipping"
    elif target_chosen:
        advice = "its sidelobes and its data floor lie on the target; remove it with --cancel-leak"
    else:
        advice = "these figures are its own; use --target-range, and remove it with --cancel-leak"
    shown_m = round(range_m, 1) + 0  # Adding zero turns −0.0 into 0.0.
    return (
        f"the strongest path, at {shown_m:.1f} m, is probably the leak from TX to RX, and {advice}"
    )


@declare("leak.aliased", "doubt")
def leak_aliases(*, loss_db: float, windowed: bool) -> str:
    """The leak aliases at the band's edges, where it cannot be cancelled."""
    window = "" if windowed else "use --window hann, or "
    return (
        f"the leak aliases at the band's edges, which raises the noise by {loss_db:.1f} dB and "
        f"cannot be cancelled; {window}sample faster than the band is wide"
    )


@declare("distortion.phase_noise", "doubt")
def leak_phase_noise(*, share: float) -> str:
    """The leak's phase noise is too fast to cancel, and raises the floor."""
    return (
        f"the leak's phase noise makes about {share:.0%} of the noise, and cannot be cancelled; "
        "weaken the leak, or let TX and RX share one oscillator"
    )


# The noise floor.


@declare("distortion.iq_image", "doubt")
def iq_image(*, share: float) -> str:
    """The IQ image of strong paths makes over 15% of the noise."""
    return (
        f"the IQ image of the strongest paths makes about {share:.0%} of the noise; "
        "calibrate the radio's IQ balance, or weaken the leak"
    )


@declare("floor.late_path", "doubt")
def late_path(*, range_m: float, prefix_range_m: float, share: float) -> str:
    """A static echo beyond the cyclic prefix makes over a fifth of the noise."""
    return (
        f"an echo at {range_m:.0f} m lies beyond the {prefix_range_m:.4g} m that the cyclic prefix "
        f"covers, and its inter-symbol interference raises the noise by {_rise(share)}; "
        "use a longer prefix"
    )


@declare("floor.early_path", "doubt")
def early_path(*, range_m: float, alias_m: float, share: float) -> str:
    """A path that arrives before the FFT window's cyclic prefix makes over a fifth of the noise."""
    return (
        f"a path at {range_m:.0f} m arrives before the FFT window's cyclic prefix, and raises the "
        f"noise by {_rise(share)}; check the calibration or --start, or, if it is an echo at "
        f"{alias_m:.0f} m, use a longer prefix"
    )


@declare("floor.above_theory", "doubt")
def floor_above_theory(*, filter_name: str, excess_db: float, windowed: bool) -> str:
    """The floor lies over 1 dB above what noise and data explain."""
    window = "" if windowed else ", which --window hann lowers"
    return (
        f"under {filter_name.upper()} the pedestal lies {excess_db:.1f} dB above theory, so "
        "something besides noise and data raises it; look for interference, clipping, or the "
        f"sidelobes of a strong path{window}"
    )


@declare("floor.no_noise", "doubt")
def no_noise() -> str:
    """The frames hold no noise, so cancelling leaves only its own rounding."""
    return (
        "the frames hold no noise, so the floor is the rounding of what was cancelled, and weak "
        "detections are false; add noise to a simulation"
    )


# Interference.


@declare("interference.tones", "handled")
def tones_subtracted(*, tones_hz: Sequence[float], resolution_hz: float) -> str:
    """Steady tones, or a DC offset, were subtracted."""
    names = [
        "DC" if abs(hz) < resolution_hz else f"a tone at {hz / 1e6:+.4g} MHz" for hz in tones_hz
    ]
    if len(names) > _MOST_NAMED:
        names[_MOST_NAMED:] = [f"and {len(names) - _MOST_NAMED} more"]
    return f"interference was subtracted: {', '.join(names)}"


@declare("interference.frames_left_out", "handled")
def frames_left_out(*, count: int, frames: int, first: int) -> str:
    """Frames whose floor packets had raised were left out."""
    return (
        f"interference, such as another radio's packets, raises the floor of {count} of {frames} "
        f"frames, which are left out; the first is frame {first}"
    )


@declare("interference.lasting", "doubt")
def interference_lasting(
    *, rise_db: float, band_hz: tuple[float, float] | None, kept_on_purpose: bool
) -> str:
    """Interference is still in the map."""
    where = f" from {band_hz[0] / 1e6:+.3g} to {band_hz[1] / 1e6:+.3g} MHz" if band_hz else ""
    if kept_on_purpose:
        fate = " is kept, as the option keep_interference asks"
        remedy = "drop that option, or add --no-defaults if the capture sets it"
    else:
        fate = ", such as packets in every frame, could not be removed"
        remedy = "use another band or time"
    return (
        f"interference{where}{fate}; it raises the noise by about {rise_db:.1f} dB, so trust no "
        f"SNR or gain here, and {remedy}"
    )


# The phase, and what is static.


@declare("phase.wanders", "doubt")
def phase_wanders(*, coherence: float) -> str:
    """The strongest echo does not keep one velocity, as when the oscillators wander."""
    return (
        f"only {coherence:.0%} of the strongest echo's power keeps one velocity over the frames; "
        "unless it accelerates, the oscillators wander, which smears every target and leaves "
        "clutter uncancelled: give both radios one reference"
    )


@declare("phase.jumps", "doubt")
def phase_jumps(*, jumps: int, tracking: bool) -> str:
    """The echo jumps in phase or level where the capture marks no gap."""
    effect = (
        "each mover is smeared in velocity, which may give false tracks; use a --dwell that ends "
        "at each jump"
        if tracking
        else "the static scene is cancelled in separate stretches, which also weakens slow targets"
    )
    return (
        f"the strongest echo jumps in phase or level {counted(jumps, 'time')}, as after unmarked "
        f"lost samples or in recordings joined together, so {effect}"
    )


@declare("phase.offset_removed", "doubt")
def offset_removed() -> str:
    """The import removed a constant carrier offset, on which all velocities now rest."""
    return (
        "a carrier offset was removed on import, so velocities are relative to the strongest path, "
        "and any error in that offset makes all that is static seem to move"
    )


@declare("floor.repeated_frames", "handled")
def repeated_frames(*, step_mps: float, cancels_clutter: bool) -> str:
    """The sent frames repeat, so a dwell gathers the data's floor in ridges."""
    clutter = "" if cancels_clutter else ", and --clutter static removes static paths'"
    return (
        "the sent frames repeat, so under MF and WF the data's floor gathers in ridges "
        f"{step_mps:.3g} m/s apart; RF has none{clutter}"
    )


@declare("background.unused", "handled")
def background_unused() -> str:
    """A background was given, but cancelling static clutter makes it needless."""
    return "the background is not used: --clutter static cancels all it holds"


@declare("background.mismatch", "doubt")
def background_mismatch(*, share: float) -> str:
    """Most of the background's echo does not match the capture."""
    return (
        f"{share:.0%} of the background's echo does not match this capture, so clutter may remain; "
        "check that the site, the antennas and the zero of range are the same, and that no new "
        "reflector stands at the range of an old one"
    )


@declare("background.moved", "doubt")
def background_moved(*, shift_m: float) -> str:
    """The background fits the capture only after a large shift in range."""
    return (
        f"the background fits only when moved by {shift_m:.1f} m; either the radio's delay has "
        "changed, or a new reflector was taken for an old one"
    )


# Azimuth.


@declare("azimuth.withheld", "doubt")
def azimuth_withheld(*, reason: str) -> str:
    """There are several receive channels, but their phases give no azimuth."""
    return f"the azimuth is withheld: {reason}"


@declare("azimuth.grating_lobes", "doubt")
def grating_lobes(*, reach_deg: float, wavelength_m: float) -> str:
    """The antennas are so far apart that the azimuth is ambiguous."""
    return (
        f"the array has grating lobes, so azimuth is unambiguous only within ±{reach_deg:.0f}°, "
        "and an echo from outside may show inside; put two of the antennas within half a "
        f"wavelength, {wavelength_m / 2:.3g} m"
    )


@declare("azimuth.long_array", "doubt")
def array_too_long(*, length_m: float) -> str:
    """The array is longer than a range cell."""
    return (
        f"the array is {length_m:.3g} m long, more than a range cell, so an echo from the side "
        "lies in different cells at its ends and its azimuth may be wrong; shorten the array"
    )


@declare("azimuth.no_plane_wave", "doubt")
def no_plane_wave(*, range_m: float, share: float) -> str:
    """The target's phases along the array fit no plane wave."""
    return (
        f"{share:.0%} of the target's echo at {range_m:.1f} m fits no plane wave, so its azimuth "
        "may be wrong; check the calibration, the cables and the order of positions_m, unless its "
        "cell holds more echoes than the array can separate"
    )


def _names(filters: Sequence[str]) -> str:
    return ", ".join(name.upper() for name in filters)


def _rise(share: float) -> str:
    """Word the rise in noise from a part that makes this share of it, which is vague near 1."""
    return f"about {-10 * math.log10(1 - share):.0f} dB" if share < 0.7 else "5 dB or more"
