import dataclasses

import pytest

from usrp_isac import Config, Waveform, record_capture


@pytest.fixture
def on_usrp(emulator, new_path):
    """Records 32 frames of 32,000 samples, calibrated so that the echo lies at ten samples."""
    calibration = new_path(".json")
    calibration.write_text(
        '{"format": "usrp-isac.calibration/1", "delay_samples": 27, "sample_rate_hz": 100e6}'
    )
    config = Config(
        waveform=Waveform(symbols=25),
        observations=32,
        radio=emulator.radio,
        calibration=str(calibration),
    )

    def on_usrp(progress=lambda *_: None, folder=None, radio=(), **changes):
        changes["radio"] = dataclasses.replace(config.radio, **dict(radio))
        changed = dataclasses.replace(config, **changes)
        return record_capture(changed, folder or new_path(), transmit=True, progress=progress)

    on_usrp.config = config
    return on_usrp
