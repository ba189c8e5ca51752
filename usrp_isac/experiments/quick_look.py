"""A look at a new capture, while there is still time to take it again."""

from typing import Any

from usrp_isac.capture.reader import Capture
from usrp_isac.errors import IsacError
from usrp_isac.notices import Notice, as_notice, captures
from usrp_isac.processor.api import process_capture

_ELEMENTS = 2**23
# The capture's own defaults apply, but for those that need all its frames.
_BRIEF: dict[str, Any] = {"coherent": False, "range_time": False}


def quick_look(capture: Capture) -> list[Notice]:
    """Return what processing the first frames warns of, besides the capture's own warnings.

    A capture without one usable frame is an error.
    """
    waveform = capture.waveform
    head = capture[: max(_ELEMENTS // (waveform.symbols * waveform.subcarriers), 1)]
    try:
        result = process_capture(head, filters="wf", **_BRIEF)
    except IsacError as error:
        if len(capture) == 0:
            raise
        return [captures.unprocessable(reason=str(error))]
    own = head.warnings
    found = [as_notice(warning) for warning in result.warnings if warning not in own]
    if len(head) == len(capture):
        return found
    # A warning may count frames, which a reader would take for the whole capture's.
    return [notice.about(f"in the first {len(head)} frames") for notice in found]
