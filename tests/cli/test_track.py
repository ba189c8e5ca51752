import json
from pathlib import Path

import numpy as np
import pytest

from tests import physics
from usrp_isac import Waveform, load_config

PRESET = (Path(__file__).parents[2] / "hw_config" / "crossing.yaml").read_text(encoding="utf-8")


def test_the_presets_two_people_are_tracked_on_the_plan(cli, saved_figures):
    Path("short.yaml").write_text(PRESET.replace("observations: 80", "observations: 12"), "utf-8")
    cli.json("capture", "short.yaml", "-o", "walk")
    document = cli.json("track", "walk", "-o", "out")
    assert (document["warnings"], document["dwells"]) == ([], 12)
    assert document == json.loads(Path("out/tracks.json").read_text(encoding="utf-8"))
    rows = np.genfromtxt("out/tracks.csv", delimiter=",", names=True)
    found = sorted(document["tracks"], key=lambda track: track["range_m"][0])
    drawn = {line.get_label(): line for line in saved_figures["tracks.png"].axes[0].lines}
    for track, person in zip(found, load_config("crossing").scene.targets, strict=True):
        velocity = complex(person.velocity_mps, person.cross_velocity_mps)
        heading = np.exp(1j * np.radians(person.azimuth_deg))
        truth = heading * (person.range_m + velocity * np.array(track["time_s"]))
        place = track["range_m"] * np.exp(1j * np.radians(track["azimuth_deg"]))
        assert np.abs(place - truth).max() < 1
        across, ahead = drawn[f"track {track['id']}"].get_data()
        assert ahead + 1j * across == pytest.approx(place, abs=1e-3)
        for name in rows.dtype.names[1:]:
            assert rows[name][rows["id"] == track["id"]] == pytest.approx(track[name], abs=1e-5)


def test_an_import_of_one_channel_gives_range_against_time(cli, imported, saved_figures):
    waveform = Waveform(carrier_hz=75e9, fft_size=64, subcarriers=64, cyclic_prefix=32, symbols=32)
    rng = np.random.default_rng(0)
    grids = physics.random_grids(waveform, 64, rng)
    rx = 10 * physics.echo(grids, waveform, range_m=12)
    rx += physics.echo(grids, waveform, range_m=13, velocity_mps=-30)
    rx += physics.noise(len(rx), 1, rng)
    capture = imported(physics.sent_samples(grids, waveform), rx / 100, waveform, start=0)
    document = cli.json("track", capture.path, "--max-range", 40, "-o", "out")
    (track,) = document["tracks"]
    assert list(track) == ["id", "time_s", "range_m", "velocity_mps", "snr_db"]
    assert track["range_m"] == pytest.approx([13] * 8, abs=0.1)
    assert track["velocity_mps"] == pytest.approx([-30] * 8, abs=0.5)
    assert saved_figures["tracks.png"].axes[0].get_xlabel() == "Time (s)"


def test_no_track_leaves_a_header_and_no_old_figure(cli, simulate):
    capture = simulate()
    assert cli("track", capture.path, "-o", "out").stdout.startswith("0 tracks")
    cli.json("track", capture.path, "-o", "out", "--no-plots")
    assert sorted(path.name for path in Path("out").iterdir()) == ["tracks.csv", "tracks.json"]
    assert Path("out/tracks.csv").read_text("utf-8") == "id,time_s,range_m,velocity_mps,snr_db\n"
    assert "there is no window" in cli.refusal("track", capture.path, "--window", "oval")
