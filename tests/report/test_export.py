import dataclasses
import json

import numpy as np
import pytest

from usrp_isac import Waveform, load_codebook, process_capture, save_report


def test_json_npz_and_csv_tell_the_same(simulate, tmp_path):
    save_report(process_capture(simulate(), filters=["wf", "mf"]), tmp_path / "out", plots=False)
    document = json.loads((tmp_path / "out/result.json").read_text())
    table = np.genfromtxt(tmp_path / "out/range-profile.csv", delimiter=",", names=True)
    assert table.dtype.names == ("range_m", "wf_db", "mf_db")
    assert table["range_m"][table["wf_db"].argmax()] == pytest.approx(14.99, abs=0.01)
    assert np.median(table["wf_db"]) == pytest.approx(
        -document["filters"]["wf"]["dynamic_range_db"], abs=1
    )
    with np.load(tmp_path / "out/profiles.npz") as arrays:
        assert arrays["wf_power"].shape == (len(arrays["velocity_mps"]), len(arrays["range_m"]))
        np.testing.assert_allclose(arrays["mf_range_profile_db"], table["mf_db"], atol=1e-5)


def test_figures_take_any_codebook_name_and_never_outlive_their_result(
    simulate, tmp_path, saved_figures
):
    codebook = dataclasses.replace(load_codebook("64qam-sensing"), name=r"_$\broken{$")
    waveform = Waveform(fft_size=64, subcarriers=64, cyclic_prefix=16, symbols=1)
    result = process_capture(simulate(codebook, waveform=waveform), filters="mf")
    figures = [path for path in save_report(result, tmp_path / "out") if path.suffix == ".png"]
    assert len(figures) == 5
    assert saved_figures["map.png"].axes[0].get_title() == f"MF, {codebook.name}"
    save_report(result, tmp_path / "out", plots=False)
    assert not any(path.exists() for path in figures)
