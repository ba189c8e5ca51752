"""Finding a template in a file of samples, which is read in pieces so that it may be of any size.

The mathematics is in `estimation.sync.ambiguity`.
"""

from collections.abc import Iterator, Sequence

from usrp_isac.capture.samples import SampleFile
from usrp_isac.estimation.sync.ambiguity import CrossAmbiguity, Match
from usrp_isac.importing.formats.recording import Recording
from usrp_isac.support.arrays import ComplexArray
from usrp_isac.support.progress import Progress, silent

TEMPLATE_SYMBOLS = 16
"""The OFDM symbols in a usual template. They give 12 dB over one, and drift little meanwhile."""

# Where two unrelated OFDM signals line up, their cyclic prefixes make them more alike than noise.
# This factor on the threshold allows for a prefix of a quarter of the FFT's length.
_PREFIX_MARGIN = 1.5


def find(template: ComplexArray, signal: SampleFile | Recording, *, within: range) -> Match:
    """Return the strongest copy of a template that begins at one of some indices of a file.

    Args:
        template: Consecutive samples, shape (rows, width).
        signal: The file. Its carrier offset must be under half a cycle in a row.
        within: The indices.
    """
    run = range(max(within.start, 0), min(within.stop + template.size - 1, len(signal)))
    return scan(template, signal, [run])


def scan(
    template: ComplexArray,
    signal: SampleFile | Recording,
    runs: Sequence[range],
    *,
    shifts: Sequence[float] = (0.0,),
    margin: float = _PREFIX_MARGIN,
    progress: Progress = silent,
) -> Match:
    """Return the peak of the cross-ambiguity function of a template and a file.

    Args:
        template: Consecutive samples, shape (rows, width).
        signal: The file.
        runs: The runs of samples to search. A copy must lie wholly within one.
        shifts: The frequency shifts to try, in cycles a sample. The search covers half a cycle in
            a row on either side of each.
        margin: How much more alike than noise an unrelated signal can be to the template.
        progress: Told of each piece that has been searched.
    """
    ambiguity = CrossAmbiguity(template)
    step = ambiguity.delays_at_once
    pieces = []
    for run in runs:
        delays = range(run.start, run.stop - template.size + 1)
        pieces += [delays[first : first + step] for first in range(0, len(delays), step)]

    def read() -> Iterator[tuple[int, ComplexArray]]:
        for done, piece in enumerate(pieces, 1):
            yield piece.start, signal.read(piece.start, len(piece) + template.size - 1)
            progress(f"search {signal.path.name}", done, len(pieces))

    return ambiguity.peak(read(), shifts, margin=margin)
