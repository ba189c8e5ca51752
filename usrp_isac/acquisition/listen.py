"""Receiving without transmitting: what else is in the band."""

from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, closing
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from usrp_isac.acquisition.backends import open_to_listen
from usrp_isac.capture.raw_recording import RawRecording, recording_paths
from usrp_isac.capture.samples import count_clipped, one_channel, to_complex
from usrp_isac.config import Config
from usrp_isac.errors import RadioError, require_between
from usrp_isac.estimation.spectrum import SEGMENTS, Interferer, Spectrum
from usrp_isac.notices import Notice, radios, warning_fields
from usrp_isac.ofdm.waveform import Waveform
from usrp_isac.radio.protocol import Samples, Started, radio_warnings
from usrp_isac.support.arrays import energy, to_db
from usrp_isac.support.progress import Progress, silent

FORMAT = "usrp-isac.listen/1"


@dataclass(frozen=True, eq=False)
class Survey:
    """What was heard.

    Attributes:
        waveform: The configured signal, whose band was listened to.
        duration_s: How much time the samples that arrived cover.
        spectrum: Their spectrum, in the first channel.
        interferers: What stands out of it, the strongest first.
        recording: The SigMF metadata file, if the samples were kept.
        warnings: What must be known before it is trusted.
        levels_dbfs: Each channel's mean power.
    """

    waveform: Waveform
    duration_s: float
    spectrum: Spectrum
    interferers: tuple[Interferer, ...]
    recording: Path | None
    warnings: tuple[Notice, ...]
    levels_dbfs: tuple[float, ...] = ()

    @property
    def floor_dbfs_per_hz(self) -> float:
        """The noise floor's density."""
        return float(to_db(self.spectrum.floor / self.spectrum.bin_hz))

    def subcarriers(self, interferer: Interferer) -> list[int] | None:
        """Return the first and last subcarrier in use that an interferer lies on, if any."""
        waveform, spacing_hz = self.waveform, self.waveform.subcarrier_spacing_hz
        used = waveform.band[waveform.used]
        half_hz = interferer.bandwidth_hz / 2 if interferer.kind == "wideband" else 0
        offset_hz = interferer.frequency_hz - waveform.carrier_hz
        hit = used[abs(used * spacing_hz - offset_hz) <= half_hz + spacing_hz / 2]
        return hit[[0, -1]].tolist() if len(hit) else None

    def to_dict(self) -> dict[str, Any]:
        """Return the document that `listen --json` prints."""
        return {
            "format": FORMAT,
            "duration_s": self.duration_s,
            "level_dbfs": round(float(to_db(self.spectrum.mean.sum())), 2),
            "channel_levels_dbfs": [round(level, 2) for level in self.levels_dbfs],
            "floor_dbfs_per_hz": round(self.floor_dbfs_per_hz, 2),
            "resolution_hz": self.spectrum.bin_hz,
            "interferers": [
                {k: v if k == "kind" else round(v, 4) for k, v in asdict(each).items()}
                | {"subcarriers": self.subcarriers(each)}
                for each in self.interferers
            ],
            "recording": self.recording and str(self.recording),
            **warning_fields(self.warnings),
        }


def listen(
    config: Config, *, duration_s: float, output: Path | None = None, progress: Progress = silent
) -> Survey:
    """Receive at the configured carrier, rate and gain, with the transmitter off.

    Args:
        config: The waveform and the radio.
        duration_s: For how long.
        output: The name of a new SigMF recording of the samples.
        progress: Told of the milliseconds received.
    """
    waveform, rate_hz = config.waveform, config.waveform.sample_rate_hz
    bins = min(max(waveform.fft_size, 256), 4096)
    require_between("--duration", duration_s, SEGMENTS * bins / rate_hz, 86_400)
    length = round(duration_s * rate_hz)
    paths = output and recording_paths(output, 4 * length * config.channels)
    spectrum = Spectrum(carrier_hz=waveform.carrier_hz, sample_rate_hz=rate_hz, bins=bins)
    faults, start, end, received, clipped = Counter[str](), 0, 0, 0, 0
    energies = np.zeros(config.channels)
    with closing(open_to_listen(config)) as radio, ExitStack() as stack:
        settings = radio.settings
        recording = paths and stack.enter_context(
            closing(RawRecording(*paths, settings, config.channels))
        )
        try:
            for event in stack.enter_context(closing(radio.listen(length))):
                if isinstance(event, Started):
                    start = event.index
                elif not isinstance(event, Samples):
                    faults[event.kind] += 1
                elif (index := event.index - start) < length:
                    pairs = event.pairs[: length - index]
                    if recording:
                        recording.add(index, pairs)
                    channels = [to_complex(one_channel(pairs, n)) for n in range(len(energies))]
                    spectrum.add(channels[0], after_gap=index != end)
                    energies += [energy(samples) for samples in channels]
                    end, received = index + len(pairs), received + len(pairs)
                    clipped += count_clipped(pairs)
                    progress("listen", round(1e3 * end / rate_hz), round(1e3 * duration_s))
        finally:
            found = tuple(spectrum.interferers() if spectrum.slices else ())
            if recording:
                recording.describe(found)
    if not spectrum.slices:
        raise RadioError("too few samples arrived for a spectrum; run `usrp-isac doctor`")
    warnings = (*radio_warnings(settings), *_doubts(faults, received, length, clipped))
    levels_dbfs = tuple(to_db(energies / received).tolist())
    return Survey(
        waveform, received / rate_hz, spectrum, found, paths and paths[0], warnings, levels_dbfs
    )


def _doubts(faults: Counter[str], received: int, length: int, clipped: int) -> Iterator[Notice]:
    # A late start is tried again, and loses nothing.
    if faults.keys() - {"late"}:
        yield radios.faults_while_listening(faults=dict(faults), received=received, wanted=length)
    if clipped:
        yield radios.clipped_while_listening(samples=clipped)
