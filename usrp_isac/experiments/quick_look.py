"""A look at a new capture, while there is still time to take it again."""

from usrp_isac.capture.reader import Capture
from usrp_isac.errors import IsacError
from usrp_isac.notices import Notice, as_notice, captures
from usrp_isac.processor.api import process_capture

_ELEMENTS = 2**23
# A part of a coherent dwell has less gain than the whole, so it cannot show that nothing is there.
_NEED_THE_WHOLE_DWELL = ("echo.nothing_left", "target.missing", "target.not_at_range")


def quick_look(capture: Capture) -> list[Notice]:
    """Return what processing the first frames warns of, besides the capture's own warnings.

    A capture without one usable frame is an error.
    """
    waveform = capture.waveform
    head = capture[: max(_ELEMENTS // (waveform.symbols * waveform.subcarriers), 1)]
    try:
        result = process_capture(head, filters="wf", range_time=False)
    except IsacError as error:
        if len(capture) == 0:
            raise
        return [captures.unprocessable(reason=str(error))]
    own = head.warnings
    found = [as_notice(warning) for warning in result.warnings if warning not in own]
    if len(head) == len(capture):
        return found
    if result.settings.coherent:
        found = [notice for notice in found if notice.code not in _NEED_THE_WHOLE_DWELL]
    # A warning may count frames, which a reader would take for the whole capture's.
    return [notice.about(f"in the first {len(head)} frames") for notice in found]
