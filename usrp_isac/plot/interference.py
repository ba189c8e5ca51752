"""What else was in the band: the received spectrum, and the noise floor of each frame."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from usrp_isac.ofdm.waveform import Waveform
from usrp_isac.plot.style import ALARM
from usrp_isac.processor.result import Interference


def received_spectrum(
    found: Interference, waveform: Waveform, ax: Axes, label: str, **line: Any
) -> None:
    """Draw each subcarrier's power as received, and without the static echo; mark the tones."""
    mhz = waveform.band * waveform.subcarrier_spacing_hz / 1e6
    ax.plot(mhz, found.received_dbfs, lw=0.8, alpha=0.45, label=f" {label}: received", **line)
    rest = np.where(found.residual_dbfs > -300, found.residual_dbfs, np.nan)
    ax.plot(mhz, rest, lw=0.8, label=f" {label}: without the static echo", **line)
    if tones := [hz / 1e6 for hz in found.tones_hz]:
        at_top = {"transform": ax.get_xaxis_transform(), "label": "tone, subtracted"}
        ax.plot(tones, [0.97] * len(tones), "v", color=ALARM, **dict[str, Any](at_top))
    ax.set(xlabel="Offset from the carrier (MHz)", ylabel="Power on a subcarrier (dBFS)")
    ax.set_title("Received spectrum")


def frame_floors(found: Interference, ax: Axes, label: str, **line: Any) -> None:
    """Draw each frame's noise floor, and cross out the frames that were left out."""
    floors, lost = found.floors_dbfs, list(found.left_out)
    ax.plot(floors, ".", ms=4, label=f" {label}", **line)
    if lost:
        ax.plot(lost, floors[lost], "x", color=ALARM, label="left out")
    # A clean capture's scatter would otherwise fill the panel.
    ax.update_datalim([(0, floors.min() - 1), (0, floors.max() + 1)])
    ax.locator_params(axis="x", integer=True)
    ax.set(xlabel="Frame", ylabel="Floor, as noise at the input (dBFS)", title="Each frame's floor")
