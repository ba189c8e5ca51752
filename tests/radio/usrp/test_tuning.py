import os
import subprocess
import sys
from datetime import datetime, timezone
from unittest import mock

import numpy as np
import pytest
import sigmf

from usrp_isac import IsacError, Waveform
from usrp_isac.radio.settings import Port
from usrp_isac.radio.usrp import bindings
from usrp_isac.radio.usrp.bindings import load_uhd


@pytest.mark.uhd
def test_what_the_device_reports_is_stored(on_usrp):
    radio = {
        "tx": Port(gain_db=12.25),
        "rx": Port(antenna="rx2", gain_db=200, bandwidth_hz=40e6),
        "clock_source": "External",
    }
    capture = on_usrp(radio=radio, observations=4, frames_per_burst=2)
    settings = capture.metadata.radio
    assert (settings["serial"], settings["clock_source"]) == ("EMU0001", "external")
    assert (settings["tx"]["gain_db"], settings["rx"]["gain_db"]) == (12.25, 76)
    assert "radio.rx.gain_db is 200, but the USRP set 76 dB" in capture.warnings[0]
    assert "RX filter passes 40 MHz" in capture.warnings[1]

    recording = sigmf.sigmffile.fromfile(str(capture.path / "rx.sigmf-meta"))
    recording.validate()
    first, second = (
        datetime.fromisoformat(segment["core:datetime"].replace("Z", "+00:00"))
        for segment in recording.get_captures()
    )
    assert 0 < (datetime.now(timezone.utc) - first).total_seconds() < 60
    gap_s = capture.metadata.bursts[1].start / 100e6
    assert (second - first).total_seconds() == pytest.approx(gap_s, abs=2e-6)


@pytest.mark.uhd
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"waveform": Waveform(carrier_hz=9e9)}, "is 9 GHz, but TX tuned to 6 GHz"),
        ({"waveform": Waveform(sample_rate_hz=200e6)}, "is 200 MS/s, but TX runs at 125 MS/s"),
        ({"radio": {"rx": Port(antenna="RX1")}}, "rx.antenna is 'RX1'; this USRP offers"),
        ({"radio": {"tx": Port(channel=2)}}, "tx.channel is 2, which this USRP lacks"),
        ({"radio": {"args": "type=e3xx"}}, "names no device"),
        ({"radio": {"args": "type=e3xx,addr=127.0.0.1,serial=OTHER"}}, "cannot be opened"),
    ],
)
def test_a_setting_that_cannot_be_met_is_refused(emulator, on_usrp, tmp_path, changes, message):
    emulator.set_channel(top_rate_hz=125e6)
    with pytest.raises(IsacError, match=message):
        on_usrp(folder=tmp_path / "new", **changes)
    assert not (tmp_path / "new").exists()


@pytest.mark.uhd
def test_an_n310_stays_on_its_carrier_when_its_bandwidth_is_set(emulator, on_usrp):
    emulator.set_channel(product="n310", ddc=True)
    radio = {
        "args": emulator.radio.args.replace("e3xx", "n3xx"),
        "tx": Port(gain_db=60, bandwidth_hz=125e6),
        "rx": Port(gain_db=70, bandwidth_hz=50e6),
    }
    capture, state = on_usrp(radio=radio, observations=1), emulator.state
    assert (state["tx_hz"], state["rx_hz"], state["reinitialised"]) == (3e9, 3e9, 1)
    assert min(state["tx_gain_db"], state["rx_gain_db"]) > 0
    assert capture.metadata.radio["tx"]["bandwidth_hz"] == 100e6, "the end of its range"


@pytest.mark.uhd
@pytest.mark.parametrize("width_hz", [40e6, 400e6], ids=["SBX-40", "X410"])
def test_a_fixed_filter_is_not_set_and_is_judged_by_its_range(on_usrp, monkeypatch, width_hz):
    """The emulator has neither, so its range is replaced, and it reports 100 MHz as an SBX may."""
    uhd = load_uhd()
    for side in ("tx", "rx"):
        for name, call in {
            f"get_{side}_bandwidth_range": lambda *_: uhd.types.MetaRange(width_hz, width_hz, 0),
            f"get_{side}_bandwidth": lambda *_: 100e6,
            f"set_{side}_bandwidth": lambda *_: pytest.fail("a fixed filter was set"),
        }.items():
            monkeypatch.setattr(uhd.usrp.MultiUSRP, name, call)
    capture = on_usrp(observations=1, radio={"tx": Port(bandwidth_hz=100e6)})
    assert capture.metadata.radio["rx"]["bandwidth_hz"] == width_hz
    narrow = [warning for warning in capture.warnings if "40 MHz of the signal's 100" in warning]
    assert len(narrow) == (2 if width_hz == 40e6 else 0)


@pytest.mark.uhd
def test_the_library_is_not_read_again_once_it_is_loaded(on_usrp, monkeypatch):
    load_uhd()
    monkeypatch.setattr(bindings, "_require_safe_with_numpy", lambda: pytest.fail("it was read"))
    assert len(on_usrp(observations=1)) == 1


def test_a_package_whose_library_cannot_load_is_refused(monkeypatch, tmp_path):
    """From 4.9 on, `import uhd` swallows that error."""
    (tmp_path / "uhd").mkdir()
    (tmp_path / "uhd" / "__init__.py").touch()
    (tmp_path / "uhd" / "libpyuhd.py").write_text("raise ImportError('libuhd.so.4.9.0: no file')")
    monkeypatch.syspath_prepend(tmp_path)
    with mock.patch.dict(sys.modules):
        for name in ("uhd", "uhd.libpyuhd"):
            sys.modules.pop(name, None)
        with pytest.raises(IsacError, match=r"cannot be imported \(libuhd.so.4.9.0"):
            load_uhd()


@pytest.mark.uhd
def test_an_error_that_is_still_held_does_not_keep_the_device(on_usrp):
    with pytest.raises(IsacError) as held:
        on_usrp(radio={"rx": Port(antenna="RX1")})
    other = f"import uhd; uhd.usrp.MultiUSRP({on_usrp.config.radio.args!r})"
    assert subprocess.run([sys.executable, "-c", other]).returncode == 0, held


@pytest.mark.parametrize(
    ("numpy", "core", "safe"),
    [("2.1.0", "core", False), ("2.1.0", "_core", True), ("1.26", "core", True)],
)
def test_bindings_for_numpy_1_are_refused_under_numpy_2(monkeypatch, tmp_path, numpy, core, safe):
    (tmp_path / "uhd").mkdir()
    (tmp_path / "uhd" / "libpyuhd.so").write_bytes(f"\0numpy.{core}._multiarray_umath".encode())
    (tmp_path / "uhd" / "__init__.py").write_text("raise ImportError('it was tried')")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "uhd", raising=False)
    monkeypatch.setattr(np, "__version__", numpy)
    refusal = r"would crash with this numpy 2\.1\.0.*install-uhd"
    with pytest.raises(IsacError, match="it was tried" if safe else refusal):
        load_uhd()


@pytest.mark.skipif("SIM_CHANNEL_FILE" in os.environ, reason="this pytest is itself isolated")
def test_an_unmarked_test_cannot_load_uhd():
    with pytest.raises(IsacError, match="only beside the emulator"):
        load_uhd()
    child = subprocess.run([sys.executable, "-c", "import uhd"], capture_output=True, text=True)
    assert "only beside the emulator" in child.stderr
