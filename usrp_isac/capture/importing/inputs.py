"""Opening the sent and the received file, and working out a datatype that is missing or wrong."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from usrp_isac.capture.importing.formats import Request, open_recording
from usrp_isac.capture.importing.formats.recording import ReadingError, Recording
from usrp_isac.capture.importing.readings import best_reading, readings_of
from usrp_isac.capture.importing.search import Search
from usrp_isac.capture.importing.sent import SentFrames
from usrp_isac.errors import CaptureError, IsacError


def open_either(request: Request) -> Recording | ReadingError:
    """Return a recording, or the error of one whose datatype is in doubt."""
    try:
        return open_recording(request)
    except ReadingError as error:
        return error


def advise(
    tx: Recording | ReadingError,
    rx: Recording | ReadingError,
    frames_of: Callable[[Recording], SentFrames],
    *,
    repeat: bool,
    has_offset: bool,
    swap_iq: bool,
) -> CaptureError:
    """Return the error for files of which one or both cannot be read, with flags that correlate."""
    errors = [each for each in (rx, tx) if isinstance(each, ReadingError)]
    sent = []
    if isinstance(tx, ReadingError):
        for flags, file in readings_of(tx.recording, "--tx-"):
            with suppress(IsacError):
                if not (frames := frames_of(file)).warnings:
                    sent.append((flags, frames))
    else:
        sent.append(("", frames_of(tx)))
    if isinstance(rx, ReadingError):
        received = list(readings_of(replace(rx.recording, swapped=swap_iq), "--"))
    else:
        received = [("", replace(rx, swapped=swap_iq))]
    if sent and received:
        like = Search(sent[0][1], received[0][1], repeat, has_offset)
        if best := best_reading(like, sent, received):
            causes = "; ".join(error.cause for error in errors)
            return CaptureError(f"{causes}; give {best.flags}, with which the two files correlate")
    return CaptureError(f"{errors[0]}. No common datatype was seen to correlate")
