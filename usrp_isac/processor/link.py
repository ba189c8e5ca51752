"""The communication half of a capture: equalise, decide, and measure what got through."""

import math
import reprlib
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from usrp_isac.capture.reader import Capture, as_capture
from usrp_isac.comm.alphabet import (
    LEAST_NOISE,
    Alphabet,
    jammed_subcarriers,
    receive,
    sent_alphabet,
)
from usrp_isac.comm.equaliser import estimate_channel
from usrp_isac.errors import CaptureError
from usrp_isac.ofdm.symbols import Symbols
from usrp_isac.processor.stream import FrameStream
from usrp_isac.shaping.rate import air_bits
from usrp_isac.support.arrays import BoolArray, ComplexArray, RealArray, evenly_spaced, power, to_db
from usrp_isac.support.files import PathLike
from usrp_isac.support.progress import Progress, silent
from usrp_isac.support.threads import serial_blas

FORMAT = "usrp-isac.link/1"

# Deciding costs symbols × points. Past this, an even share of each frame is decided.
_MAX_METRICS = 2**29
_SHOWN_SYMBOLS, _SAMPLED_ELEMENTS = 2**16, 2**18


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
            "warnings": list(self.warnings),
        }


class _Tally(NamedTuple):
    """Some frames' share of the sums that `measure_link` names, and a few equalised symbols."""

    sums: RealArray
    shown: ComplexArray


def measure_link(capture: Capture | PathLike, *, progress: Progress = silent) -> Link:
    """Return a capture's EVM, symbol error rate and achieved rate.

    Each frame's channel is estimated from the symbols that were sent, and divided out.
    """
    capture = as_capture(capture)
    stream, warnings = FrameStream.of(capture, progress), list(capture.warnings)
    elements = len(capture) * math.prod(capture.waveform.grid_shape)
    count = min(len(capture), math.ceil(_SAMPLED_ELEMENTS * len(capture) / elements), 256)
    some = stream.read(evenly_spaced(len(capture), count))
    book, jammed = capture.codebook, jammed_subcarriers(some)
    alphabet = Alphabet(book.points, book.probabilities, 1e-5) if book else sent_alphabet(some.sent)
    stride = 1 + elements * (len(alphabet.points) if alphabet else 0) // _MAX_METRICS

    steps = stride, elements // _SHOWN_SYMBOLS | 1

    def work(run: range) -> _Tally:
        tallies = []
        for part in stream.cut(run):
            block = stream.read(part)
            for frame, (index, y) in enumerate(zip(part, block.echo, strict=True)):
                tallies.append(_measure(block.reference[frame], y, index, jammed, alphabet, steps))
        return _total(tallies)

    batches: list[_Tally] = []
    with serial_blas():
        stream.each_batch(f"receive {capture.path.name}", work, batches.append)
    sums, shown = _total(batches)
    frames, (decided, errors, nats) = int(sums[0]), sums[-3:]
    if frames == 0:
        raise CaptureError(f"{capture.path}: holds no signal; check the receiver and the datatype")

    echo, noise, signal, distortion, whole_signal, whole_distortion = sums[1:-3]
    left_out = tuple(capture.waveform.band[jammed].tolist())
    if left_out:
        warnings.append(
            f"interference keeps {len(left_out)} of the subcarriers out of these figures, k in "
            f"{reprlib.repr(list(left_out))}; with them the EVM is "
            f"{to_db(whole_distortion / whole_signal):.2f} dB; consider null_subcarriers"
        )
    if frames < len(capture):
        warnings.append(f"{len(capture) - frames} frames hold only zeros, and are left out")
    if echo / noise * elements / len(capture) < 30:
        warnings.append("the signal is too weak to estimate a channel from; trust no figure here")
    if alphabet is None:
        warnings.append("the sent symbols form no constellation, so only the EVM is measured")
    return Link(
        observations=frames,
        snr_db=float(to_db(echo / noise)),
        evm_db=float(to_db(max(distortion / signal, LEAST_NOISE))),
        decided_symbols=int(decided),
        symbol_error_rate=float(errors / decided) if decided else None,
        air_bits=max(0.0, float(nats / decided) / math.log(2)) if decided else None,
        theory_air_bits=(
            air_bits(alphabet.points, alphabet.priors, snr=echo / noise) if alphabet else None
        ),
        alphabet=alphabet,
        codebook=capture.codebook.name if capture.codebook else None,
        left_out_subcarriers=left_out,
        equalised=shown,
        warnings=tuple(warnings),
    )


def _total(tallies: list[_Tally]) -> _Tally:
    sums, shown = zip(*tallies, strict=True)
    return _Tally(np.sum(sums, axis=0), np.concatenate(shown))


def _measure(
    sent: Symbols,
    y: ComplexArray,
    index: int,
    jammed: BoolArray,
    alphabet: Alphabet | None,
    steps: tuple[int, int],
) -> _Tally:
    """Equalise the frame of this index, of which every so many symbols are decided and shown."""
    x, channel = sent.grid(), estimate_channel(sent, y)
    energy, gain = sent.apply(power), power(channel)
    used = (energy > 0) & (gain > 0)
    if not len(clean := np.flatnonzero(used & ~jammed)):
        return _Tally(np.zeros(10), y[0, :0].copy())
    mask, rest = used.astype(np.float32), x * channel
    gain *= mask
    left = power(np.subtract(y, rest, out=rest)) * mask
    error = left / np.maximum(gain, np.finfo(gain.dtype).tiny)
    terms = (gain, energy), (left, mask), (energy, mask), (error, mask), (gain, mask)
    by_subcarrier = np.array([np.einsum("sk,sk->k", *pair) for pair in terms], float)
    # Where no channel was found, the whole symbol is lost.
    whole = by_subcarrier[2:4].sum(axis=1) + energy[~used].sum(dtype=float)
    echo, noise, signal, distortion, total_gain = by_subcarrier @ ~jammed
    noise, tally = max(noise, LEAST_NOISE * total_gain), (0, 0, 0.0)
    decided, shown = clean[index % steps[0] :: steps[0]], clean[index % 7 :: steps[1]]
    if alphabet:
        snr = gain.take(decided) * (len(clean) / noise)
        tally = receive(x.take(decided), y.take(decided) / channel.take(decided), snr, alphabet)
    sums = 1, echo, noise, signal, distortion, *whole, *tally
    return _Tally(np.array(sums), y.take(shown) / channel.take(shown))
