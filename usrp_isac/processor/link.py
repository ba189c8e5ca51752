"""The communication half of a capture: equalise, decide, and measure what got through."""

import math
import reprlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from usrp_isac.capture.reader import Capture, open_capture
from usrp_isac.comm.alphabet import LEAST_NOISE, Alphabet, jammed_subcarriers, sent_alphabet
from usrp_isac.comm.equaliser import estimate_channel
from usrp_isac.errors import CaptureError
from usrp_isac.shaping.rate import air_bits, decide
from usrp_isac.support.arrays import ComplexArray, RealArray, power, to_db
from usrp_isac.support.files import PathLike
from usrp_isac.support.progress import Progress, silent

FORMAT = "usrp-isac.link/1"

# Deciding costs symbols × points. Past this, an even share of each frame is decided.
_MAX_METRICS = 2**29
_SHOWN_SYMBOLS = 2**16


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
    alphabet: Alphabet | None
    codebook: str | None
    left_out_subcarriers: tuple[int, ...]
    equalised: ComplexArray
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
    if len(capture) == 0:
        raise CaptureError(f"{capture.path}: has no whole frame to receive; record it again")
    alphabet, warnings = sent_alphabet(capture), list(capture.warnings)
    elements = len(capture) * math.prod(capture.waveform.grid_shape)
    stride = 1 + elements * (len(alphabet.points) if alphabet else 0) // _MAX_METRICS

    jammed = jammed_subcarriers(capture)

    energies, tallies, shown, frames = np.zeros(6), np.zeros(3), [], 0
    for index in range(len(capture)):
        frame = capture[index]
        channel = estimate_channel(frame.sent, frame.received).astype(complex)
        used = (frame.sent != 0) & (channel != 0)
        if (clean := used & ~jammed).any():
            every = np.divide(frame.received, channel, out=np.zeros_like(channel), where=used)
            sent, equalised, gain = frame.sent[clean], every[clean], power(channel[clean])
            energy, error = power(sent).astype(float), power(equalised - sent)
            noise = max(float(gain @ error), LEAST_NOISE * float(gain.sum()))
            whole = power(frame.sent).sum(dtype=float), power(every - frame.sent).sum()
            energies += np.array([gain @ energy, noise, energy.sum(), error.sum(), *whole])
            if alphabet:
                some = slice(index % stride, None, stride)
                snr = gain[some] * len(gain) / noise
                tallies += _receive(sent[some], equalised[some], snr, alphabet)
            shown.append(equalised[index % 7 :: elements // _SHOWN_SYMBOLS | 1].copy())
            frames += 1
        progress(f"receive {capture.path.name}", index + 1, len(capture))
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


def _receive(
    sent: ComplexArray, equalised: ComplexArray, snr: RealArray, alphabet: Alphabet
) -> tuple[int, int, float]:
    """Return the symbols decided, the errors, and the sum of log q(y|x) / Σ p(x′) q(y|x′)."""
    points = alphabet.points
    decisions, evidence = decide(equalised, snr, points, alphabet.priors)
    wrong = np.abs(points[decisions] - sent) > alphabet.scatter
    exact = np.where(wrong, sent, points[decisions])
    return len(sent), int(wrong.sum()), float(-snr @ power(equalised - exact) - evidence.sum())
