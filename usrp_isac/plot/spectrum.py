"""The figure of what `listen` heard."""

from typing import Any

from matplotlib.axes import Axes

from usrp_isac.acquisition.listen import Survey
from usrp_isac.plot.style import DETECTED
from usrp_isac.support.arrays import to_db

_MOST_LABELS = 12


def spectrum(survey: Survey, ax: Axes) -> None:
    """Draw the mean and the peak density, with the interferers numbered as in the table."""
    found, waveform = survey.spectrum, survey.waveform
    mhz, peak_db = found.frequencies_hz / 1e6, to_db(found.peak / found.bin_hz)
    edges = waveform.band[[0, -1]] * waveform.subcarrier_spacing_hz + waveform.carrier_hz
    ax.axvspan(*edges / 1e6, color="0.5", alpha=0.1, linewidth=0, label="The waveform's band")
    ax.plot(mhz, peak_db, color="#E69F00", linewidth=0.8, label="Peak")
    ax.plot(mhz, to_db(found.mean / found.bin_hz), color="#0072B2", label="Mean")
    ax.axhline(survey.floor_dbfs_per_hz, color="0.2", linestyle=":", label="Noise floor")
    for number, each in enumerate(survey.interferers[:_MOST_LABELS], 1):
        top = each.frequency_hz / 1e6, survey.floor_dbfs_per_hz + each.over_floor_db
        style: dict[str, Any] = {"textcoords": "offset points", "ha": "center", "color": DETECTED}
        ax.annotate(str(number), top, (0, 4), **style)
    low_db = survey.floor_dbfs_per_hz - 10
    ax.set(xlim=mhz[[0, -1]], ylim=(low_db, max(peak_db.max() + 8, low_db + 30)))
    ax.set(xlabel="Frequency (MHz)", ylabel="Power density (dBFS/Hz)")
    ax.set_title(f"Received for {survey.duration_s:.3g} s, with the transmitter off")
    ax.ticklabel_format(useOffset=False)
    ax.legend(loc="lower center", ncols=4)
