import json
import os
import shutil
from collections import namedtuple

import numpy as np
import pytest
import sigmf

from tests import physics
from usrp_isac import IsacError, Scene, Waveform, open_capture, process_capture, record_capture
from usrp_isac.capture.metadata import Metadata
from usrp_isac.capture.writer import CaptureWriter

pytestmark = pytest.mark.filterwarnings("error")


def read_with_sigmf(folder):
    recording = sigmf.sigmffile.fromfile(str(folder / "rx.sigmf-meta"))
    recording.validate()
    return recording


def test_sigmf_validates_and_reads_a_capture(simulate):
    capture = simulate()
    recording = read_with_sigmf(capture.path)
    assert recording.get_global_field("core:datatype") == "ci16_le"
    assert recording.get_global_field("core:sample_rate") == 100e6
    assert recording.get_captures()[0]["core:frequency"] == 3e9
    symbols = recording.read_samples().reshape(8, 32, 160)[..., 32:]
    expected = np.fft.fftshift(np.fft.fft(symbols, norm="ortho"), axes=-1)
    np.testing.assert_allclose([frame.received for frame in capture], expected, atol=1e-6)


def test_sigmf_validates_and_reads_an_import(imported, small):
    tx = physics.sent_samples(
        physics.random_grids(small.waveform, 1, np.random.default_rng(0)), small.waveform
    )
    capture = imported(tx, tx * 1j, small.waveform, start=0)
    np.testing.assert_allclose(read_with_sigmf(capture.path).read_samples(), tx * 1j, atol=1e-6)


def test_sigmf_sees_a_gap_as_a_new_segment(small, tmp_path):
    with CaptureWriter(tmp_path, Metadata(small.waveform, "ci16_le", "grid")) as writer:
        for index in (0, 10, 50):
            writer.add_samples(index, np.ones((10, 2), "<i2"))
    segments = read_with_sigmf(tmp_path).get_captures()
    assert [(s["core:sample_start"], s["core:global_index"]) for s in segments] == [
        (0, 0),
        (20, 50),
    ]


def test_nothing_overwrites_a_capture(simulate, small):
    capture = simulate(seed=9)
    before = (capture.path / "rx.sigmf-data").read_bytes()
    with pytest.raises(IsacError, match="already exists"):
        record_capture(small, capture.path)
    assert (capture.path / "rx.sigmf-data").read_bytes() == before


def test_a_full_disk_is_refused_before_anything_is_sent(small, tmp_path, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: namedtuple("Usage", "free")(1000))
    with pytest.raises(IsacError, match="make room"):
        record_capture(small, tmp_path / "new")
    assert not (tmp_path / "new").exists()


@pytest.mark.parametrize("name", ["rx.sigmf-data", "tx-indices.bin"])
def test_a_file_cut_short_keeps_its_whole_frames(simulate, name):
    path = simulate().path / name
    os.truncate(path, path.stat().st_size * 5 // 8 + 3)
    result = process_capture(path.parent)
    assert result.observations == 5
    assert "5 of 8 frames" in result.warnings[0]


@pytest.mark.parametrize(
    "name", ["rx.sigmf-meta", "rx.sigmf-data", "tx-indices.bin", "codebook.json"]
)
def test_a_missing_file_is_named(simulate, name):
    folder = simulate().path
    (folder / name).unlink()
    with pytest.raises(IsacError, match=name):
        open_capture(folder)


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("usrp_isac:format", "usrp-isac.capture/3", "usrp-isac.capture/3 is newer"),
        ("core:sample_rate", 50e6, "core:sample_rate differs"),
        ("core:datatype", "ri8", "datatype is 'ri8'"),
        ("usrp_isac:bursts", [{"start": 0}], r"bursts\[0\].frames is missing"),
    ],
)
def test_metadata_that_cannot_be_trusted_is_refused(simulate, key, value, message):
    path = simulate().path / "rx.sigmf-meta"
    document = json.loads(path.read_text())
    document["global"][key] = value
    path.write_text(json.dumps(document))
    with pytest.raises(IsacError, match=message):
        open_capture(path)


def test_a_configuration_may_hold_numpy_values(simulate):
    waveform = Waveform(symbols=np.int64(2), null_subcarriers=np.arange(3))
    capture = simulate(waveform=waveform, scene=Scene(np.float32(4)), observations=np.int64(1))
    assert open_capture(capture.path).waveform == Waveform(symbols=2, null_subcarriers=(0, 1, 2))
