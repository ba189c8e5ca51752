"""The communication half of a capture: equalise, decide, and measure what got through."""

import math
import reprlib
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from usrp_isac.capture.reader import Capture, open_capture
from usrp_isac.comm.alphabet import (
    LEAST_NOISE,
    Alphabet,
    jammed_subcarriers,
    receive,
    sent_alphabet,
)
from usrp_isac.comm.equaliser import estimate_channel
from usrp_isac.errors import CaptureError
from usrp_isac.processor.stream import FrameStream
from usrp_isac.shaping.rate import air_bits
from usrp_isac.support.arrays import ComplexArray, power, to_db
from usrp_isac.support.files import PathLike
from usrp_isac.support.progress import Progress, silent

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


def measure_link(capture: Capture | PathLike, *, progress: Progress = silent) -> Link:
    """Return a capture's EVM, symbol error rate and achieved rate.

    Each frame's channel is estimated from the symbols that were sent, and divided out.
    """
    if not isinstance(capture, Capture):
        capture = open_capture(capture)
    stream, warnings = FrameStream.of(capture, progress), list(capture.warnings)
    elements = len(capture) * math.prod(capture.waveform.grid_shape)
    count = min(len(capture), math.ceil(_SAMPLED_ELEMENTS * len(capture) / elements), 256)
    some = stream.read([round(at) for at in np.linspace(0, len(capture) - 1, count)])
    book, jammed = capture.codebook, jammed_subcarriers(some)
    alphabet = Alphabet(book.points, book.probabilities, 1e-5) if book else sent_alphabet(some.sent)
    stride = 1 + elements * (len(alphabet.points) if alphabet else 0) // _MAX_METRICS

    energies, tallies, shown, frames = np.zeros(6), np.zeros(3), [], 0
    blocks = stream.blocks(f"receive {capture.path.name}")
    for index, (x, y) in enumerate(f for b in blocks for f in zip(b.sent, b.echo, strict=True)):
        channel = estimate_channel(x, y).astype(complex)
        used = (x != 0) & (channel != 0)
        if (clean := used & ~jammed).any():
            every = np.divide(y, channel, out=np.zeros_like(channel), where=used)
            sent, equalised, gain = x[clean], every[clean], power(channel[clean])
            energy, error = power(sent).astype(float), power(equalised - sent)
            noise = max(float(gain @ error), LEAST_NOISE * float(gain.sum()))
            whole = power(x).sum(dtype=float), power(every - x).sum()
            energies += np.array([gain @ energy, noise, energy.sum(), error.sum(), *whole])
            if alphabet:
                part = slice(index % stride, None, stride)
                snr = gain[part] * len(gain) / noise
                tallies += receive(sent[part], equalised[part], snr, alphabet)
            shown.append(equalised[index % 7 :: elements // _SHOWN_SYMBOLS | 1].copy())
            frames += 1
    if frames == 0:
        raise CaptureError(f"{capture.path}: holds no signal; check the receiver and the datatype")

    echo, noise, signal, distortion, whole_signal, whole_distortion = energies
    decided, errors, nats = tallies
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
        equalised=np.concatenate(shown),
        warnings=tuple(warnings),
    )
