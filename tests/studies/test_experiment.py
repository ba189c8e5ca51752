import pytest

from usrp_isac import Config, IsacError, run_experiment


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
