"""Files that earlier releases wrote still open, whole. Add fixtures; never regenerate one.

Both captures in `fixtures/1` show a lone target at 15 m and 20 dB, as its `config.yaml` says. The
import is a loop of one frame, sent twice with a carrier offset of 100 kHz.
"""

from pathlib import Path

import pytest

from usrp_isac import Port, Target, load_codebook, load_config, open_capture, process_capture
from usrp_isac.capture.calibration import load_calibration
from usrp_isac.capture.checksums import verify_capture

VERSION_1 = Path(__file__).parent / "fixtures" / "1"


def test_config_1():
    config = load_config(VERSION_1 / "config.yaml")
    assert config.waveform.band[[0, -1]].tolist() == [-24, 25]
    assert (config.observations, config.frames_per_burst) == (6, 3)
    assert config.radio.rx == Port(channel=0, antenna="RX2", gain_db=20)
    assert config.scene.targets == (Target(range_m=15),)
    assert config.scene.impairments.delay_s == pytest.approx(400e-9)
    assert Path(config.calibration).samefile(VERSION_1 / "calibration.json")


def test_calibration_1():
    calibration = load_calibration(VERSION_1 / "calibration.json")
    assert calibration.delay_samples == pytest.approx(40, abs=0.02)


def test_codebook_1():
    codebook = load_codebook(VERSION_1 / "codebook.json")
    assert len(codebook.points) == 16
    assert 3 < codebook.air_bits < 4
    assert codebook.design["tradeoff"] == 0.5


@pytest.mark.parametrize(("name", "frames"), [("capture", 4), ("import", 2)])
def test_capture_1(name, frames):
    capture = open_capture(VERSION_1 / name)
    verify_capture(capture)
    result = process_capture(capture)
    assert result.observations == frames
    assert result.snr_in_db == pytest.approx(20, abs=0.5)
    assert result.filters["wf"].peak.range_m == pytest.approx(15, abs=0.05)


def test_capture_2():
    """An import with a list of prefixes and NR's phase term, from a sender 40 ppm faster."""
    capture = open_capture(VERSION_1.with_name("2") / "import")
    verify_capture(capture)
    result = process_capture(capture, coherent=True)
    assert (result.observations, capture.waveform.cyclic_prefix) == (12, (12, 8, 8, 8))
    assert result.snr_in_db == pytest.approx(20, abs=0.5)
    peak = result.filters["wf"].peak
    assert (peak.range_m, peak.velocity_mps) == pytest.approx((150, 0), abs=1)


def test_calibration_and_capture_2_of_an_array():
    """The capture's phases differ from the calibration's; `config.yaml` has the scene."""
    folder = VERSION_1.with_name("2") / "array"
    delays = [each.delay_samples for each in load_calibration(folder / "calibration.json").channels]
    assert delays == pytest.approx([40, 41.2], abs=0.02)
    verify_capture(capture := open_capture(folder / "capture"))
    target = process_capture(capture, target_range_m=20).filters["wf"].target
    assert (target.range_m, target.azimuth_deg) == pytest.approx((20, 25), abs=0.3)


def test_the_example_in_the_readme():
    capture = open_capture(Path(__file__).parents[1] / "captures" / "example")
    verify_capture(capture)
    result = process_capture(capture)
    assert (result.observations, result.warnings) == (16, ())
    assert result.filters["wf"].peak.range_m == pytest.approx(15, abs=0.05)
