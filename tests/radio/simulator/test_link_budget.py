import numpy as np
import pytest

from tests import physics
from usrp_isac import IsacError, Scene, Target, Waveform, load_config, process_capture
from usrp_isac.radio.simulator.link_budget import link_budget
from usrp_isac.radio.simulator.scene import Hardware

WAVELENGTH = physics.C / 3e9


def echo_w(rcs_m2, range_m, *, power_w=0.1, gain=10**1.5):
    return power_w * gain**2 * WAVELENGTH**2 * rcs_m2 / ((4 * np.pi) ** 3 * range_m**4)


def noise_w(bandwidth_hz, figure_db):
    return 1.380649e-23 * 290 * bandwidth_hz * 10 ** (figure_db / 10)


@pytest.mark.parametrize("subcarriers", [1024, 512])
@pytest.mark.parametrize(
    ("target", "isolation_db", "received_w"),
    [
        (Target(40, rcs_m2=0.5), None, echo_w(0.5, 40)),
        (Target(30, rcs_m2=1, gain_db=-20), 100, echo_w(0.01, 30) + 1e-11),
        (Target(25, corner_edge_m=0.1), None, echo_w(4 * np.pi * 1e-4 / 3 / WAVELENGTH**2, 25)),
    ],
)
def test_snr_in_follows_the_radar_equation(simulate, subcarriers, target, isolation_db, received_w):
    waveform = Waveform(subcarriers=subcarriers, symbols=8)
    scene = Scene(targets=(target,), hardware=Hardware(isolation_db=isolation_db))
    expected = physics.db(received_w / noise_w(1e8 * subcarriers / 1024, 8))
    result = process_capture(simulate(waveform=waveform, scene=scene), filters="mf")
    assert result.snr_in_db == pytest.approx(expected, abs=0.3)
    budget = {row.label: row.value for row in link_budget(scene, waveform)}
    assert budget["SNR_in"] == pytest.approx(expected)


def test_the_preset_has_the_papers_power_and_gain():
    config = load_config("courtyard")
    budget = {row.label: row.value for row in link_budget(config.scene, config.waveform)}
    assert (budget["transmit power"], budget["antenna gains"]) == (20, 30)
    assert budget["clutter at 52.7 m: received"] == pytest.approx(physics.db(echo_w(10, 52.7)) + 27)
    assert budget["leak from TX to RX: received"] == -60
    assert link_budget(Scene(), config.waveform) == []


@pytest.mark.parametrize(
    ("scene", "message"),
    [
        ("{hardware: {}, targets: [{range_m: 9}]}", r"scene.targets\[0\] has no size"),
        ("{clutter: [{rcs_m2: 1}]}", "add scene.hardware"),
        ("{hardware: {}, targets: [{rcs_m2: 1, corner_edge_m: 1}]}", "keep one"),
        ("{hardware: {}, targets: [{rcs_m2: 1, range_m: 0}]}", "range_m is 0"),
        ("{hardware: {}, snr_db: 10}", "radar equation sets SNR_in"),
        ("{hardware: {}, self_interference_db: 0}", "use hardware.isolation_db"),
        ("{impairments: {delay_s: -1}}", "scene.impairments.delay_s is -1"),
        ("{impairments: {filter_taps: 64}}", "use an odd number"),
        ("{impairments: {gain_drift_db_per_s: 5 ms}}", "a unit that fits the key .db/s"),
        ("{leak: {wander_rad: 1}}", "add scene.self_interference_db"),
        ("{hardware: {}, leak: {wander_rad: 1}}", "add scene.hardware.isolation_db"),
        ("{self_interference_db: 0, leak: {taps: []}}", "taps is empty"),
        ("{targets: [{height_m: 1}]}", "add scene.ground"),
        ("{tones: [{offset_hz: 0}]}", r"scene.tones\[0\].inr_db is missing"),
        ("{packets: [{offset_hz: 0, inr_db: 0, period_s: 1 us}]}", "period_s is 1e-06"),
    ],
)
def test_a_scene_that_contradicts_itself_is_refused(tmp_path, scene, message):
    (tmp_path / "site.yaml").write_text(f"scene: {scene}")
    with pytest.raises(IsacError, match=message):
        load_config(tmp_path / "site.yaml")
