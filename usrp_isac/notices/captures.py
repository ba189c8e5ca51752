"""Warnings of a capture on disk, and of its calibration."""

from usrp_isac.notices.notice import declare


@declare("capture.separate_bursts", "handled")
def separate_bursts(*, bursts: int) -> str:
    """The frames come from more bursts than were asked for, with gaps between them."""
    return f"the frames lie in {bursts} bursts, which are not contiguous"
