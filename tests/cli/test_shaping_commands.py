import csv
import json
from pathlib import Path

import numpy as np
import pytest

SMALL = """
waveform: {fft_size: 128, subcarriers: 128, cyclic_prefix: 32, symbols: 32}
observations: 4
scene: {snr_db: 20, targets: [{range_m: 21}]}
"""


def drawn_points(figure):
    """Every point of every line, to the CSV's precision."""
    points = np.vstack([line.get_xydata() for ax in figure.axes for line in ax.lines])
    return {tuple(f"{value:.8g}" for value in point) for point in points.astype(float)}


def rows(path):
    return list(csv.DictReader(Path(path).read_text(encoding="utf-8").splitlines()))


def test_design_then_send_then_receive(cli, saved_figures):
    Path("small.yaml").write_text(SMALL)
    design = "codebook design --constellation 64-QAM --filter WF --snr-db 4 --comm-snr-db 20"
    codebook = cli.json(*design.split(), "--tradeoff", 0.25, "-o", "mine.json")
    assert codebook == json.loads(Path("mine.json").read_text())
    assert codebook == cli.json("codebook", "show", "mine.json")
    assert codebook["mse"] == pytest.approx(0.307944, abs=1e-6)

    run = cli.json("run", "small.yaml", "--codebook", "mine.json", "-o", "out", "--no-plots")
    assert run["pcs_gain_db"]["mf"] > 3
    link = cli.json("link", "out/captures/pcs", "-o", "link")
    assert link["evm_db"] == pytest.approx(-20, abs=0.3)
    assert link["air_bits"] == pytest.approx(codebook["air_bits"], abs=0.05)
    assert link == json.loads(Path("link/link.json").read_text())
    assert saved_figures["received-constellation.png"].axes[0].images[0].get_array().sum() > 16_000
    spoil = (*design.split(), "--tradeoff", 0, "-o", "out/captures/pcs/codebook.json")
    assert "part of a capture" in cli.refusal(*spoil)


def test_list_and_show(cli, saved_figures):
    names = [entry["name"] for entry in cli.json("codebook", "list")["codebooks"]]
    assert {"16qam-mf-t10", "64qam-uniform", "256qam-rf-t50"} <= set(names)
    shown = cli("codebook", "show", "64qam-sensing", "-o", "it.png").stdout
    assert "20 of 64 points" in shown
    assert f"{34 / 42:.4f} 8 0.5000" in " ".join(shown.split())
    assert np.count_nonzero(saved_figures["it.png"].axes[0].collections[1].get_sizes()) == 20


@pytest.mark.parametrize(
    ("snr_db", "uniform", "gains"),
    [
        (-10, [39.941, 35.814, 39.953], [0.147, 4.129, 0.136]),
        (4, [51.187, 49.813, 52.576], [2.537, 4.130, 1.413]),
        (20, [54.182, 65.813, 66.148], [9.267, 4.130, 3.796]),
    ],
)
def test_metrics_against_values_computed_apart(cli, snr_db, uniform, gains):
    for name, expected in (("uniform", uniform), ("sensing", np.add(uniform, gains))):
        document = cli.json("metrics", "--codebook", f"64qam-{name}", "--snr-db", snr_db)
        found = [row["dynamic_range_db"] for row in document["filters"].values()]
        assert found == pytest.approx(expected, abs=0.002)


def test_metrics_counts_only_used_elements(cli):
    Path("nulls.yaml").write_text("waveform: {null_subcarriers: [0, 1], symbols: 10}")
    text = cli("metrics", "nulls.yaml").stdout
    assert "on 10220 resource elements" in text
    assert "RF overtakes MF at SNR_in 6.46 dB" in text


def test_tradeoff_saves_what_it_prints(cli, saved_figures):
    document = cli.json(
        "tradeoff", "--filter", "Matched", "--steps", 2, "--trials", 20, "-o", "out"
    )
    assert document["weak_db"] == pytest.approx(-25, abs=1)
    printed = [point["pd"] for point in document["filters"]["mf"]]
    assert [float(row["pd"]) for row in rows("out/tradeoff.csv")] == printed
    saved = {(row["air_bits"], row["pd"]) for row in rows("out/tradeoff.csv")}
    assert saved <= drawn_points(saved_figures["tradeoff.png"])


def test_in_every_figure_the_simulation_follows_theory(cli, saved_figures):
    written = list(map(Path, cli.json("figures", "--trials", 40)["files"]))
    assert sorted(written) == sorted(Path("figures").iterdir())
    assert sum(len(ax.collections) for ax in saved_figures["constellations.png"].axes) == 2 * 15
    # The mean error that so few trials allow, in dB or in probability.
    limits = {"dynamic-range": 0.2, "mse": 0.15, "zero-doppler-slice": 1, "tradeoff": 0.08}
    for name, limit in (limits | {"range-profiles": 2, "velocity-profiles": 2}).items():
        marked = [row for row in rows(f"figures/{name}.csv") if row["simulated"]]
        errors = np.array([float(row["simulated"]) - float(row["theory"]) for row in marked])
        assert 0 < abs(errors).mean() < limit, name
        listed = {(row["x"], row[kind]) for row in marked for kind in ("theory", "simulated")}
        assert listed <= drawn_points(saved_figures[f"{name}.png"]), name
    assert sum(float(row["probability"]) for row in rows("figures/constellations.csv")) == (
        pytest.approx(15)
    )


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("codebook design --mse 0.1 -o out", "use 0.2901324 (the least) to 0.3613"),
        ("codebook design --constellation none.csv --tradeoff 0 -o out", "none.csv: no such file"),
        ("codebook design --tradeoff 0 -o .", "is a folder"),
        ("codebook show 64qam -o out", "end it in .png"),
        ("metrics --snr-db inf", "SNR in dB is inf"),
        ("run --codebook 64qam --codebook none -o out", "none: no such file"),
        ("link nowhere", "no such capture"),
    ],
)
def test_bad_arguments_exit_2_with_the_cause(cli, command, message):
    assert message in cli.refusal(*command.split())
    assert not Path("out").exists()
