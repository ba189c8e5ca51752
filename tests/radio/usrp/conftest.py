import dataclasses
from pathlib import Path

import pytest

from usrp_isac import Config, Waveform, record_capture


@pytest.fixture
def on_usrp(emulator, new_path):
    """Records 32 frames of 32,000 samples, calibrated so that the echo lies at ten samples.

    Unless told otherwise it streams from the host and never retries, so that each fault shows.
    """
    calibration = new_path(".json")
    calibration.write_text(
        '{"format": "usrp-isac.calibration/1", "delay_samples": 27, "sample_rate_hz": 100e6}'
    )
    config = Config(
        waveform=Waveform(symbols=25),
        observations=32,
        radio=dataclasses.replace(emulator.radio, streaming="host", retries=0),
        calibration=str(calibration),
    )

    def on_usrp(progress=lambda *_: None, folder=None, radio=(), **changes):
        changes["radio"] = dataclasses.replace(config.radio, **dict(radio))
        changed = dataclasses.replace(config, **changes)
        return record_capture(changed, folder or new_path(), transmit=True, progress=progress)

    on_usrp.config = config
    return on_usrp


@pytest.fixture
def configure(emulator, cli):
    """Writes a configuration for the emulator, with further keys, and returns its name."""

    def configure(text="", radio=""):
        section = f"radio: {{backend: usrp, args: '{emulator.radio.args}', {radio}}}"
        Path("field.yaml").write_text(f"{section}\n{text}\n")
        return "field.yaml"

    return configure
