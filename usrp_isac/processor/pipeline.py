"""From a capture to a result."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from usrp_isac.arrays import ComplexArray, RealArray, from_db, to_db
from usrp_isac.capture.reader import Capture, open_capture
from usrp_isac.errors import CaptureError, require_between
from usrp_isac.files import PathLike
from usrp_isac.ofdm.filters import FILTERS, filter_names
from usrp_isac.processor.checks import doubts
from usrp_isac.processor.peak import place_peak
from usrp_isac.processor.range_doppler import RangeDoppler, pedestal
from usrp_isac.processor.result import FilterResult, Result
from usrp_isac.processor.snr import Powers, estimate_powers
from usrp_isac.progress import Progress, silent
from usrp_isac.shaping.metrics import filter_moments

# Half a million resource elements give SNR_in to 0.03 dB at −10 dB.
_SURVEY_ELEMENTS = 2**19
_SURVEY_FRAMES = 512
_SHOWN_SYMBOLS = 4096
# Single precision's rounding, the only floor that a noiseless recording has.
_LOWEST_PEDESTAL = 1e-18


def process_capture(
    capture: Capture | PathLike,
    *,
    filters: str | Iterable[str] = tuple(FILTERS),
    snr_db: float | None = None,
    window: str = "none",
    max_range_m: float | None = None,
    progress: Progress = silent,
) -> Result:
    """Average a capture's frames into a range-Doppler map for each filter.

    Frames are read one at a time, so memory does not grow with the capture's length.

    Args:
        capture: A capture, or its folder.
        filters: Any of `mf`, `rf` and `wf`.
        snr_db: SNR_in for the Wiener filter, in place of the estimate.
        window: `none`, `hann`, `hamming`, `blackman` or `blackmanharris`, on both axes.
        max_range_m: Where the map ends.
        progress: Told of the frames processed.
    """
    names, window = filter_names(filters), window.lower()
    if snr_db is not None:
        require_between("the SNR in dB", snr_db, -100, 200)
    if not isinstance(capture, Capture):
        capture = open_capture(capture)
    waveform = capture.waveform
    transform = RangeDoppler(waveform, window=window, max_range_m=max_range_m)
    survey = _Survey.of(capture)
    snr = survey.powers.additive_snr if snr_db is None else from_db(snr_db)

    shape = len(transform.velocity_cells), len(transform.range_cells)
    totals = {name: np.zeros(shape) for name in names}
    best_looks = dict.fromkeys(names, 0.0)
    for index in range(len(capture)):
        frame = capture[index]
        for name in names:
            look = transform.power_map(frame.received * FILTERS[name](frame.sent, snr=snr))
            totals[name] += look
            best_looks[name] = max(best_looks[name], float(look.max()))
        progress(f"process {capture.path.name}", index + 1, len(capture))

    results = {
        name: _measure(name, total / len(capture), capture, survey, transform, snr)
        for name, total in totals.items()
    }
    clearest = max(names, key=lambda name: results[name].dynamic_range_db)
    warnings = [
        *capture.warnings,
        *doubts(results[clearest], waveform, looks=len(capture), best_look=best_looks[clearest]),
    ]
    if snr_db is None and not survey.powers.measurable:
        warnings.append(f"SNR_in is too low to estimate: it is about {to_db(snr):.0f} dB or less")
    return Result(
        observations=len(capture),
        snr_in_db=float(to_db(survey.powers.snr)) if snr_db is None else float(snr_db),
        filters=results,
        range_m=transform.range_cells * waveform.range_cell_m,
        velocity_mps=transform.velocity_cells * waveform.velocity_cell_mps,
        warnings=tuple(warnings),
        waveform=waveform,
        window=window,
        codebook=capture.codebook,
        sent_symbols=survey.symbols[:: len(survey.symbols) // _SHOWN_SYMBOLS | 1].copy(),
    )


@dataclass(frozen=True, eq=False)
class _Survey:
    """A few frames spread over the capture, kept for what the one pass over all cannot give.

    The Wiener filter needs SNR_in before that pass, and the peak is known only after it.
    """

    sent: ComplexArray
    received: ComplexArray
    symbols: ComplexArray
    times_s: RealArray
    powers: Powers

    @classmethod
    def of(cls, capture: Capture) -> "_Survey":
        if len(capture) == 0:
            reasons = "; ".join(capture.warnings)
            raise CaptureError(f"{capture.path}: holds no whole frame ({reasons}); record it again")
        elements = capture.waveform.symbols * capture.waveform.subcarriers
        count = min(len(capture), _SURVEY_FRAMES, max(2, _SURVEY_ELEMENTS // elements))
        frames = [capture[round(at)] for at in np.linspace(0, len(capture) - 1, count)]
        sent = np.stack([frame.sent for frame in frames])
        received = np.stack([frame.received for frame in frames])
        times_s = np.array([frame.time_s for frame in frames])
        try:
            return cls(sent, received, sent[sent != 0], times_s, estimate_powers(sent, received))
        except CaptureError as error:
            raise CaptureError(f"{capture.path}: {error}") from None


def _measure(
    name: str,
    power: RealArray,
    capture: Capture,
    survey: _Survey,
    transform: RangeDoppler,
    snr: float,
) -> FilterResult:
    row, column = np.unravel_index(power.argmax(), power.shape)
    cell = int(transform.velocity_cells[row]), int(transform.range_cells[column])
    channels = transform.taper(survey.received * FILTERS[name](survey.sent, snr=snr))
    theory = filter_moments(survey.symbols, None, filter_name=name, snr=snr).pedestal(
        echo_power=survey.powers.echo, noise_power=survey.powers.noise
    )
    return FilterResult(
        power=power,
        peak=place_peak(channels, survey.times_s, capture.waveform, cell=cell),
        pedestal=max(pedestal(power, looks=len(capture)), _LOWEST_PEDESTAL * float(power.max())),
        theory_pedestal=theory * transform.noise_share(survey.sent),
    )
