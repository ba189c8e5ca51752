"""Warnings of a capture that is measured as a communication link."""

import reprlib
from collections.abc import Sequence

from usrp_isac.notices.notice import declare


@declare("link.jammed_subcarriers", "handled")
def jammed_subcarriers(*, subcarriers: Sequence[int], evm_db: float) -> str:
    """A few subcarriers with interference are left out of the link's figures."""
    return (
        f"interference keeps {len(subcarriers)} of the subcarriers out of these figures, k in "
        f"{reprlib.repr(list(subcarriers))}; with them the EVM is {evm_db:.2f} dB; "
        "consider null_subcarriers"
    )


@declare("link.empty_frames", "handled")
def empty_frames(*, count: int) -> str:
    """Frames that hold only zeros are left out of the link's figures."""
    return f"{count} frames hold only zeros, and are left out"


@declare("link.too_weak", "doubt")
def link_too_weak() -> str:
    """The signal is too weak to estimate a channel from."""
    return "the signal is too weak to estimate a channel from; trust no figure here"


@declare("link.no_constellation", "handled")
def no_constellation() -> str:
    """The sent symbols form no constellation, so no symbol is decided."""
    return "the sent symbols form no constellation, so only the EVM is measured"
