"""The shaping gain: its interval, its theory, its warnings, and the options that reach it."""

import csv
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from tests import physics
from tests.processor.frames import WAVEFORM
from tests.sites import PAPER, Site
from usrp_isac import (
    Experiment,
    Impairments,
    Notice,
    Scene,
    Target,
    open_capture,
    process_capture,
    process_symbols,
    run_experiment,
)

CONFIG = """
waveform: {fft_size: 128, subcarriers: 128, cyclic_prefix: 32, symbols: 32}
observations: 8
scene: {snr_db: 34, targets: [{range_m: 21}, {range_m: 39, gain_db: 3}], self_interference_db: 25}
processing: {target_range_m: 21 m, cancel_leak_m: 4, window: Hann, filters: wf}
"""


def closed_form_gain_db(name, snr_db, elements):
    uniform, shaped = (
        physics.dynamic_range_db(book, name, snr_db, elements) for book in physics.DISTRIBUTIONS
    )
    return shaped - uniform


def intervals_that_hold(seeds, snr_db, frames, **options):
    hits = dict.fromkeys(["mf", "rf", "wf"], 0)
    for seed in seeds:
        rng, groups = np.random.default_rng(seed), {}
        for group, shares in physics.DISTRIBUTIONS.items():
            x = rng.choice(physics.QAM64, (frames * 32, 128), p=shares)
            y = physics.received_grids(x, WAVEFORM, [(1, 15.4, 0)])
            y += physics.noise(x.shape, 10 ** (-snr_db / 10), rng)
            groups[group] = process_symbols(y, x, WAVEFORM, **options)
        for name, (low, high) in Experiment(groups).pcs_gain_interval_db.items():
            hits[name] += low < closed_form_gain_db(name, snr_db, 4096) < high
    return hits


def test_the_interval_holds_the_true_gain_95_times_in_100():
    assert all(90 <= count <= 99 for count in intervals_that_hold(range(100), 4, 8).values())


def test_an_echo_that_fades_between_captures_is_named_beside_the_predicted_gain(cli, tmp_path):
    before = Site(PAPER, 4).paths((15.4, 0)).noise(4).capture(tmp_path)
    after = Site(PAPER, 4, "64qam-sensing", seed=1).paths((15.4, -2)).noise(4).capture(tmp_path)
    document = cli.json("compare", before.path, after.path, "-o", "out")
    assert list(document["groups"]) == ["capture", "capture-2"]
    assert list(document["theory_gain_db"].values()) == pytest.approx(
        [2.537, 4.130, 1.413], abs=0.03
    )
    assert document["pcs_gain_db"]["wf"] == pytest.approx(-0.6, abs=0.1)
    (warning,) = document["warnings"]
    assert float(warning.partition("echo is ")[2].split()[0]) == pytest.approx(2, abs=0.05)
    assert json.loads(Path("out/result.json").read_text()) == document


def test_another_echo_that_comes_between_captures_is_named(cli, tmp_path):
    before = Site().paths((15.4, 0)).noise(4).capture(tmp_path, scale=0.01)
    after = Site(codebook="64qam-sensing", seed=1).paths((15.4, 0), (40, 6)).noise(4)
    paths = before.path, after.capture(tmp_path, scale=0.01).path
    (warning,) = cli.json("compare", *paths, "--target-range", "15", "-o", "out")["warnings"]
    change_db = float(warning.partition("all echoes is ")[2].split()[0])
    assert change_db == pytest.approx(10 * np.log10(1 + 10**0.6), abs=0.1)


@pytest.mark.parametrize("interleave_frames", [None, 4])
def test_interleaving_takes_a_drift_out_of_the_gain(small, tmp_path, interleave_frames):
    drift = Impairments(gain_drift_db_per_s=-1 / (2 * 128 * small.waveform.frame_duration_s))
    scene = Scene(4, (Target(15),), impairments=drift)
    config = replace(small, observations=128, scene=scene, interleave_frames=interleave_frames)
    experiment = run_experiment(config, tmp_path)
    error_db = abs(experiment.pcs_gain_db["rf"] - 4.130)
    assert error_db < 0.1 if interleave_frames else error_db > 0.4
    assert bool(experiment.warnings) != bool(interleave_frames)
    assert [(each.observations, each.warnings) for each in experiment.groups.values()] == [
        (128, ())
    ] * 2


@pytest.mark.parametrize(
    ("interleaved", "coherent", "advised"),
    [(False, False, True), (True, False, False), (False, True, False)],
)
def test_interleaving_is_advised_only_where_it_could_be_added(interleaved, coherent, advised):
    rng = np.random.default_rng(0)
    x = physics.random_grids(WAVEFORM, 4, rng)
    groups = {}
    for group, amplitude in {"first": 1, "faded": 0.7}.items():
        y = physics.received_grids(x, WAVEFORM, [(amplitude, 15, 0)])
        y += physics.noise(x.shape, 0.5, rng)
        groups[group] = process_symbols(y, x, WAVEFORM, coherent=coherent)
    (notice,) = Experiment(groups, interleaved=interleaved).warnings
    assert notice.code == "comparison.scene_changed"
    assert notice.values["changes_db"]["target's echo"] == pytest.approx(-3.1, abs=0.2)
    assert ("interleave_frames" in notice) == advised


@pytest.mark.parametrize(
    ("code", "expected"),
    [("interference.lasting", ["comparison.interference"]), ("capture.interrupted", [])],
)
def test_a_groups_lasting_interference_is_known_by_its_code(simulate, code, expected):
    result = process_capture(simulate())
    hit = replace(result, warnings=(Notice("any wording", code),))
    assert Experiment({"first": result, "hit": hit}).to_dict()["warning_codes"] == expected


def test_a_capture_keeps_its_processing_section_and_flags_override_it(cli):
    Path("site.yaml").write_text(CONFIG)
    run = cli.json("run", "site.yaml", "-o", "out", "--pfa", 1e-8, "--no-plots")
    uniform, pcs = "out/captures/uniform", "out/captures/pcs"
    assert cli.json("process", pcs) == run["groups"]["pcs"]
    assert cli.json("compare", uniform, pcs) == run
    assert run["groups"]["pcs"]["filters"]["wf"]["target"]["range_m"] == pytest.approx(21, abs=0.05)

    changed = cli.json("process", pcs, "--target-range", 39, "--window", "none")
    assert (changed["window"], changed["cancel_leak_m"], changed["pfa"]) == ("none", 4, 1e-8)
    assert changed["filters"]["wf"]["target"]["range_m"] == pytest.approx(39, abs=0.05)
    assert "probably the leak" in cli.json("process", pcs, "--no-defaults")["warnings"][0]

    cli.json("batch", uniform, pcs, "-o", "table", "--no-plots", "--workers", 1)
    for row in csv.DictReader(Path("table/summary.csv").read_text().splitlines()):
        assert float(row["wf_target_range_m"]) == pytest.approx(21, abs=0.05)


def test_an_import_keeps_its_processing_section(cli, small, imported):
    tx = physics.sent_samples(
        physics.random_grids(small.waveform, 1, np.random.default_rng(0)), small.waveform
    )
    capture = imported(tx, tx, small.waveform, start=0, processing={"window": "hann"})
    assert cli.json("process", capture.path)["window"] == "hann"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("processing: {windw: hann}", "did you mean window?"),
        ("processing: {cancel_leak_m: 1 km}", "cancel the leak is 1000"),
        ("processing: {coherent: yes}\ninterleave_frames: 2", "one unbroken burst"),
        ("processing: {background: nowhere}", "no such capture"),
        ("interleave_frames: 0", "interleave_frames is 0"),
    ],
)
def test_bad_processing_is_refused_before_anything_is_sent(cli, text, message):
    Path("bad.yaml").write_text(text)
    assert message in cli.refusal("run", "bad.yaml", "-o", "out")
    assert not Path("out").exists()


def test_groups_without_a_target_have_no_gain(cli, simulate):
    paths = simulate().path, simulate(scene=Scene()).path
    document = cli.json("compare", *paths, "--filter", "wf")
    assert document["pcs_gain_db"] == document["pcs_gain_interval_db"] == {"wf": None}
    assert document["warning_codes"] == ["comparison.no_target"]
    assert "two or more" in cli.refusal("compare", paths[0])


def test_the_site_preset_gives_theorys_gain_and_figures_without_a_doubt(cli, saved_figures):
    preset = (Path(__file__).parents[2] / "hw_config" / "site.yaml").read_text(encoding="utf-8")
    Path("short.yaml").write_text(f"{preset}\nobservations: 12", encoding="utf-8")
    document = cli.json("run", "short.yaml", "-o", "out")
    assert document["pcs_gain_db"] == pytest.approx(document["theory_gain_db"], abs=0.2)
    assert document["theory_gain_db"]["rf"] == pytest.approx(4.130, abs=0.001)
    assert len(open_capture("out/captures/pcs")) == 12

    figure = saved_figures["range-profile.png"]
    x, y = figure.axes[2].lines[0].get_data()
    assert x[y.argmax()] == pytest.approx(15.4, abs=0.1)
    assert "Slice at 0 m/s" in figure.axes[2].get_title()
    assert "interference.tones" in document["groups"]["pcs"]["warning_codes"]
    assert figure.get_supxlabel() == ""
    spectrum, floors = saved_figures["spectrum.png"].axes
    mhz, levels = spectrum.lines[1].get_data()
    assert mhz[np.nanargmax(levels)] == pytest.approx(13.37, abs=0.1)
    (crosses,) = (line for line in floors.lines[-2:] if line.get_label() == "left out")
    assert crosses.get_xdata().tolist() == document["groups"]["pcs"]["left_out_frames"]
