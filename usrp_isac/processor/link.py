"""The communication half of a capture: equalise, decide, and measure what got through."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from usrp_isac import notices
from usrp_isac.capture.reader import Capture, as_capture
from usrp_isac.comm.alphabet import LEAST_NOISE, Alphabet, jammed_subcarriers, sent_alphabet
from usrp_isac.errors import CaptureError
from usrp_isac.notices import Notice, warning_fields
from usrp_isac.processor.link_sums import FrameReceiver, LinkSums
from usrp_isac.processor.stages import first_stages
from usrp_isac.processor.stages.stage import Correction, fit_stages
from usrp_isac.processor.stages.tones import tone_notices
from usrp_isac.processor.stream import FrameStream
from usrp_isac.settings import Settings
from usrp_isac.shaping.rate import air_bits
from usrp_isac.support.arrays import ComplexArray, evenly_spaced, to_db
from usrp_isac.support.files import PathLike
from usrp_isac.support.progress import Progress, silent
from usrp_isac.support.threads import serial_blas

FORMAT = "usrp-isac.link/1"

# Deciding costs symbols × points. Past this, an even share of each frame is decided.
_MOST_METRICS = 2**29
# So many equalised symbols fill a constellation diagram.
_SHOWN_SYMBOLS = 2**16
# So many resource elements show the constellation and any jammed subcarrier.
_SAMPLED_ELEMENTS = 2**18
_MOST_SAMPLED_FRAMES = 256
# A codebook's symbols are stored exactly, so they lie this near to their points.
_CODEBOOK_SCATTER = 1e-5
# Under this SNR summed over a frame, a channel estimate is hardly more than noise.
_LEAST_FRAME_SNR = 30


@dataclass(frozen=True, eq=False)
class Link:
    """What a receiver makes of a capture.

    Attributes:
        observations: The frames used.
        snr_db: The received signal's power over what the channel estimate leaves unexplained.
        evm_db: The equalised symbols' error power over the symbols' power: −SNR on one path.
        decided_symbols: How many symbols the next two rest on.
        symbol_error_rate: Of decisions that use the codebook's priors.
        air_bits: The rate that this receiver's Gaussian metric achieves on these symbols.
        theory_air_bits: The codebook's rate on a flat channel at `snr_db`.
        alphabet: What was sent. If None, so are the three figures above.
        codebook: The codebook's name; an import has none.
        left_out_subcarriers: Those few, by index k, that interference keeps out of all figures.
        equalised: Some equalised symbols, for a figure.
        warnings: What a user of these figures must know.
    """

    observations: int
    snr_db: float
    evm_db: float
    decided_symbols: int
    symbol_error_rate: float | None
    air_bits: float | None
    theory_air_bits: float | None
    alphabet: Alphabet | None = field(repr=False)
    codebook: str | None
    left_out_subcarriers: tuple[int, ...]
    equalised: ComplexArray = field(repr=False)
    warnings: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        """Return the document that `link --json` prints."""
        return {
            "format": FORMAT,
            "observations": self.observations,
            "codebook": self.codebook,
            "snr_db": round(self.snr_db, 4),
            "evm_db": round(self.evm_db, 4),
            "decided_symbols": self.decided_symbols,
            "symbol_error_rate": self.symbol_error_rate,
            "air_bits": self.air_bits,
            "theory_air_bits": self.theory_air_bits,
            "left_out_subcarriers": list(self.left_out_subcarriers),
            **warning_fields(self.warnings),
        }


@serial_blas()
def measure_link(capture: Capture | PathLike, *, progress: Progress = silent) -> Link:
    """Return a capture's EVM, symbol error rate and achieved rate.

    The frames first pass the stages that `process` begins with, which lay the FFT window and
    subtract tones. Each frame's channel is then estimated from the symbols that were sent, and
    divided out, which is zero forcing. Of several receive channels, the first is taken.
    """
    capture = as_capture(capture)
    recorded = FrameStream.of(capture, progress).channels()[0]
    fitted, frames = fit_stages(first_stages(Settings()), recorded)
    correction = Correction.in_series([each.correction for each in fitted])
    receiver = _receiver(capture, frames)

    def work(batch: range) -> LinkSums:
        sums = []
        for indices in frames.cut(batch):
            block = frames.read(indices)
            for offset, index in enumerate(indices):
                sums.append(
                    receiver.measure(block.reference[offset], block.first_received[offset], index)
                )
        return LinkSums.total(sums)

    batches: list[LinkSums] = []
    frames.each_batch(f"receive {capture.path.name}", work, batches.append)
    sums = LinkSums.total(batches)
    if sums.frames == 0:
        raise CaptureError(f"{capture.path}: holds no signal; check the receiver and the datatype")

    alphabet = receiver.alphabet
    snr = sums.echo / sums.noise
    jammed = tuple(capture.waveform.band[receiver.jammed].tolist())
    found = _notices(capture, correction, sums, jammed, alphabet)
    return Link(
        observations=sums.frames,
        snr_db=float(to_db(snr)),
        evm_db=float(to_db(max(sums.error / sums.sent, LEAST_NOISE))),
        decided_symbols=sums.decided,
        symbol_error_rate=sums.wrong / sums.decided if sums.decided else None,
        air_bits=max(0.0, sums.nats / sums.decided / math.log(2)) if sums.decided else None,
        theory_air_bits=air_bits(alphabet.points, alphabet.priors, snr=snr) if alphabet else None,
        alphabet=alphabet,
        codebook=capture.codebook.name if capture.codebook else None,
        left_out_subcarriers=jammed,
        equalised=sums.shown,
        warnings=(*capture.warnings, *found),
    )


def _receiver(capture: Capture, frames: FrameStream) -> FrameReceiver:
    """Return a receiver that has learnt the constellation and the jammed subcarriers."""
    frame_elements = math.prod(capture.waveform.grid_shape)
    count = min(len(frames), math.ceil(_SAMPLED_ELEMENTS / frame_elements), _MOST_SAMPLED_FRAMES)
    sample = frames.read(evenly_spaced(len(frames), count))
    if codebook := capture.codebook:
        alphabet: Alphabet | None = Alphabet(
            codebook.points, codebook.probabilities, _CODEBOOK_SCATTER
        )
    else:
        alphabet = sent_alphabet(sample.sent)
    elements = len(frames) * frame_elements
    metrics = elements * len(alphabet.points) if alphabet else 0
    return FrameReceiver(
        alphabet,
        jammed_subcarriers(sample),
        decided_step=1 + metrics // _MOST_METRICS,
        # An odd step cannot fall on the same subcarriers in every symbol.
        shown_step=elements // _SHOWN_SYMBOLS | 1,
    )


def _notices(
    capture: Capture,
    correction: Correction,
    sums: LinkSums,
    jammed: tuple[int, ...],
    alphabet: Alphabet | None,
) -> Iterator[Notice]:
    waveform = capture.waveform
    yield from correction.notices
    yield from tone_notices(correction.tones_hz, waveform)
    if jammed:
        evm_db = float(to_db(sums.whole_error / sums.whole_sent))
        yield notices.link.jammed_subcarriers(subcarriers=jammed, evm_db=evm_db)
    if sums.frames < len(capture):
        yield notices.link.empty_frames(count=len(capture) - sums.frames)
    if sums.echo / sums.noise * math.prod(waveform.grid_shape) < _LEAST_FRAME_SNR:
        yield notices.link.link_too_weak()
    if alphabet is None:
        yield notices.link.no_constellation()
