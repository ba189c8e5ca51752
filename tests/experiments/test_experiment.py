from dataclasses import replace

import pytest

from tests import physics
from usrp_isac import Config, IsacError, load_codebook, run_experiment


def test_the_papers_experiment_at_full_size(tmp_path):
    experiment = run_experiment(Config(), tmp_path)
    assert experiment.pcs_gain_db == pytest.approx({"mf": 2.537, "rf": 4.130, "wf": 1.413}, abs=0.3)
    for result in experiment.groups.values():
        assert (result.observations, result.warnings) == (64, ())
        assert result.snr_in_db == pytest.approx(4, abs=0.3)
        for measured in result.filters.values():
            assert measured.peak.range_m == pytest.approx(15, abs=0.02)
    uniform = experiment.groups["uniform"].filters
    assert max(uniform, key=lambda name: uniform[name].dynamic_range_db) == "wf"


def test_no_group_is_sent_if_a_later_one_has_no_place(small, tmp_path):
    (tmp_path / "captures" / "pcs").mkdir(parents=True)
    (tmp_path / "captures" / "pcs" / "notes.txt").touch()
    with pytest.raises(IsacError, match="pcs: already exists"):
        run_experiment(small, tmp_path)
    assert not (tmp_path / "captures" / "uniform").exists()


def test_named_codebooks_are_compared_with_the_first(small, tmp_path):
    sly = replace(load_codebook("64qam-uniform"), name="../Captures")
    codebooks = ["64qam-uniform", sly, "64qam-sensing", "64qam-sensing"]
    document = run_experiment(small, tmp_path, codebooks=codebooks).to_dict()
    groups = ["64qam-uniform", "captures-2", "64qam-sensing", "64qam-sensing-2"]
    assert list(document["groups"]) == groups
    assert {path.name for path in (tmp_path / "captures").iterdir()} == set(groups)
    uniform, shaped = (physics.dynamic_range_db(name, "mf", 10, 4096) for name in codebooks[::2])
    gains = [document["gains_db"][group]["mf"] for group in groups]
    assert gains == pytest.approx([0, 0, shaped - uniform, shaped - uniform], abs=0.3)


def test_one_codebook_is_compared_with_its_own_points_sent_evenly(small, tmp_path):
    experiment = run_experiment(small, tmp_path, codebooks=["16qam-sensing"])
    assert "gains_db" not in experiment.to_dict()
    # Shaping brings 16-QAM's E|x|⁻² from 17/9 to 1.
    assert experiment.pcs_gain_db["rf"] == pytest.approx(physics.db(17 / 9), abs=0.3)
