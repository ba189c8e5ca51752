"""Warnings of how `track` cuts a capture into dwells."""

from usrp_isac.notices.notice import declare
from usrp_isac.notices.wording import counted


@declare("dwell.shortened", "handled")
def dwell_shortened(*, frames: int, asked: int) -> str:
    """The dwell is shorter than was asked, because no burst is longer."""
    return f"a dwell has {frames} frames, not {asked}: no burst is longer"


@declare("dwell.unused_frames", "handled")
def unused_frames(*, count: int, frames: int) -> str:
    """Many frames fill less than half a dwell, and are not used."""
    return (
        f"{count} of {frames} frames are unused, since they fill less than half a dwell; "
        "a shorter --dwell uses more"
    )


@declare("dwell.coarse_velocity", "doubt")
def coarse_velocity(*, frames: int, cell_mps: float, needed: int) -> str:
    """The dwell is too short to tell a walker from the static scene."""
    return (
        f"a dwell of {counted(frames, 'frame')} resolves {cell_mps:.3g} m/s, and slower movers may "
        f"be cancelled with the static scene; walkers need a --dwell and bursts of {needed} frames "
        "or more"
    )
