"""Opening the sent and the received file, and working out a datatype that is missing or wrong."""

from contextlib import suppress
from dataclasses import replace

from usrp_isac.errors import CaptureError, IsacError
from usrp_isac.importing.datatypes import best_format, candidate_formats
from usrp_isac.importing.formats import Request, open_recording
from usrp_isac.importing.formats.recording import DatatypeError, Recording
from usrp_isac.importing.sent import SentFrames
from usrp_isac.ofdm.waveform import Waveform


def try_to_open(request: Request, *, swapped: bool = False) -> Recording | DatatypeError:
    """Open a file of samples. If its datatype is unknown or wrong, return that error unraised.

    The right datatype can be found only by correlating with the other file, which
    `datatype_advice` does once both have been tried.
    """
    try:
        return replace(open_recording(request), swapped=swapped)
    except DatatypeError as error:
        error.recording = replace(error.recording, swapped=swapped)
        return error


def datatype_advice(
    tx: Recording | DatatypeError,
    rx: Recording | DatatypeError,
    waveform: Waveform,
    *,
    tx_start: int | None,
    period: int | None,
    repeat: bool,
    has_offset: bool,
) -> CaptureError:
    """Return the error to raise when the datatype of one file, or of both, is unknown or wrong.

    The common datatypes are tried, and the error names the flags with which the files correlate.
    `has_offset` is `import_recording`'s `remove_offset`; the other keywords are its own.
    """
    if isinstance(tx, DatatypeError):
        sent = _sent_candidates(tx.recording, waveform, tx_start, period)
    else:
        sent = [("", SentFrames(tx, waveform, tx_start, period))]
    if isinstance(rx, DatatypeError):
        received = list(candidate_formats(rx.recording, "--"))
    else:
        received = [("", rx)]

    errors = [each for each in (rx, tx) if isinstance(each, DatatypeError)]
    best = best_format(sent, received, repeat=repeat, has_offset=has_offset)
    if best is None:
        return CaptureError(f"{errors[0]}. No common datatype was seen to correlate")
    causes = "; ".join(error.cause for error in errors)
    return CaptureError(f"{causes}; give {best.flags}, with which the two files correlate")


def _sent_candidates(
    file: Recording, waveform: Waveform, tx_start: int | None, period: int | None
) -> list[tuple[str, SentFrames]]:
    """Return the flags and the frames of each format in which the sent file fits the waveform."""
    candidates = []
    for flags, candidate in candidate_formats(file, "--tx-"):
        with suppress(IsacError):
            # A candidate is only the file's first part. Giving a start allows it to end mid-frame.
            frames = SentFrames(candidate, waveform, tx_start or 0, period)
            if not frames.warnings:
                candidates.append((flags, frames))
    return candidates
