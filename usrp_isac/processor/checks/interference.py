"""Checks that tell what was done about other signals in the band, and what is left of them."""

from collections.abc import Iterator

import numpy as np

from usrp_isac.notices import Notice, processing
from usrp_isac.processor.cpi import Cpi
from usrp_isac.processor.stages.tones import tone_notices
from usrp_isac.support.arrays import to_db


def subtracted_tones(cpi: Cpi) -> Iterator[Notice]:
    """Name the tones that were subtracted."""
    return tone_notices(cpi.correction.tones_hz, cpi.frames.timing.waveform)


def left_out_frames(cpi: Cpi) -> Iterator[Notice]:
    """Count the frames that were left out for their raised floor."""
    left_out = np.flatnonzero(~cpi.kept)
    if len(left_out):
        yield processing.frames_left_out(
            count=len(left_out), frames=len(cpi.kept), first=int(left_out[0])
        )


def lasting_interference(cpi: Cpi) -> Iterator[Notice]:
    """Find interference in the frames that were kept."""
    if excess := cpi.lasting_interference:
        waveform = cpi.frames.timing.waveform
        _, is_hit = cpi.chain.estimates.uneven_interference
        hit_hz = (waveform.band[is_hit] * waveform.subcarrier_spacing_hz).tolist()
        yield processing.interference_lasting(
            rise_db=float(to_db(1 + excess)),
            band_hz=(hit_hz[0], hit_hz[-1]) if hit_hz else None,
            kept_on_purpose=cpi.settings.keep_interference,
        )
