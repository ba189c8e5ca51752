"""Warnings of the measurement that makes a calibration."""

from usrp_isac.notices.notice import declare


@declare("calibration.reflector_uncertain", "doubt")
def reflector_uncertain(*, range_m: float, weaker_db: float, behind_m: float) -> str:
    """The strongest path was taken for the leak, but it may be the reflector."""
    return (
        f"the reflector was taken to be an echo {weaker_db:.0f} dB under the strongest path, "
        "which may thus be the leak from TX to RX; if the strongest is the reflector, every range "
        f"is {behind_m:.1f} m too short. Check that the echo at {range_m:g} m goes when the "
        "reflector does, or calibrate on a cable"
    )


@declare("calibration.range_mismatch", "doubt")
def range_mismatch(*, range_m: float, behind_m: float) -> str:
    """The measured path does not follow the leak by the range that was given."""
    return (
        f"the range is given as {range_m:g} m, but the strongest path lies {behind_m:.1f} m "
        "behind another, which may be the leak from TX to RX; check the range"
    )


@declare("calibration.no_leak", "doubt")
def no_leak(*, range_m: float) -> str:
    """No leak comes before the measured path, which may therefore be the leak itself."""
    return (
        f"no leak from TX to RX shows {range_m:g} m before the strongest path, which may thus be "
        f"the leak itself, making every range {range_m:g} m too long; check the reflector's range "
        "and aim, or calibrate on a cable"
    )


@declare("calibration.rival_path", "doubt")
def rival_path(*, offset_m: float, weaker_db: float) -> str:
    """Another path is nearly as strong as the one that was measured."""
    return (
        f"a path {offset_m:+.1f} m from the strongest is only {weaker_db:.1f} dB weaker, so the "
        "wrong one may have been measured; calibrate on a matched cable"
    )


@declare("calibration.near_scatterer", "doubt")
def near_scatterer(
    *, clear_m: float, ripple_deg: float, offset_m: float | None = None, level_db: float = 0.0
) -> str:
    """Something near the measured path may have been taken for the radio's own response.

    The sign of it is an echo `offset_m` from the path, if one was resolved, or else the ripple.
    """
    if offset_m is None:
        sign = f"its phase ripples by {ripple_deg:.0f}° rms over the band"
    else:
        sign = f"another echo, at {level_db:+.0f} dB, lies {offset_m:+.1f} m from it"
    return (
        f"a scatterer near the measured path may bend the response ({sign}), which would shift "
        f"ranges and plant false echoes; clear {clear_m:.0f} m around the reflector, or calibrate "
        "on a matched cable"
    )


@declare("calibration.broadside_assumed", "doubt")
def broadside_assumed() -> str:
    """An array was calibrated on a reflector whose azimuth was not given."""
    return (
        "the reflector was taken to stand at broadside, and every azimuth is off by as much as "
        "it does not; calibrate with --azimuth-deg"
    )


@declare("calibration.no_azimuth", "doubt")
def no_azimuth(*, reason: str) -> str:
    """The new calibration corrects ranges, but no capture that uses it can give an azimuth."""
    return reason
