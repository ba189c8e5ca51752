"""Opening the sent and the received file, and working out a datatype that is missing or wrong."""

from contextlib import suppress
from dataclasses import replace

from usrp_isac.errors import CaptureError, IsacError
from usrp_isac.importing.datatypes import best_reading, readings_of
from usrp_isac.importing.formats import Request, open_recording
from usrp_isac.importing.formats.recording import DatatypeError, Recording
from usrp_isac.importing.sent import SentFrames
from usrp_isac.ofdm.waveform import Waveform


def open_either(request: Request, *, swapped: bool = False) -> Recording | DatatypeError:
    """Return a recording, or the error of one whose datatype is in doubt."""
    try:
        return replace(open_recording(request), swapped=swapped)
    except DatatypeError as error:
        error.recording = replace(error.recording, swapped=swapped)
        return error


def advise(
    tx: Recording | DatatypeError,
    rx: Recording | DatatypeError,
    waveform: Waveform,
    tx_start: int | None,
    period: int | None,
    repeat: bool,
    has_offset: bool,
) -> CaptureError:
    """Return the error for files of which one or both cannot be read, with flags that correlate."""
    errors = [each for each in (rx, tx) if isinstance(each, DatatypeError)]
    sent = []
    if isinstance(tx, DatatypeError):
        for flags, file in readings_of(tx.recording, "--tx-"):
            # A reading is only the file's first part, which need not be whole frames.
            with suppress(IsacError):
                if not (frames := SentFrames(file, waveform, tx_start or 0, period)).warnings:
                    sent.append((flags, frames))
    else:
        sent.append(("", SentFrames(tx, waveform, tx_start, period)))
    received = (
        list(readings_of(rx.recording, "--")) if isinstance(rx, DatatypeError) else [("", rx)]
    )
    if best := best_reading(sent, received, repeat=repeat, has_offset=has_offset):
        causes = "; ".join(error.cause for error in errors)
        return CaptureError(f"{causes}; give {best.flags}, with which the two files correlate")
    return CaptureError(f"{errors[0]}. No common datatype was seen to correlate")
