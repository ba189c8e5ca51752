"""A reflector's figures at unkind sites, which are written from the physics."""

import json
from dataclasses import replace

import numpy as np
import pytest

from tests import physics
from tests.processor.frames import WAVEFORM, frames, process
from tests.sites import FULL, LEAK, PAPER, SMALL, Site, judge
from usrp_isac import (
    IsacError,
    calibrate_radio,
    load_config,
    process_capture,
    process_symbols,
    record_capture,
)

REFLECTOR = (15.4, 0)


@pytest.fixture
def measure(tmp_path):
    return lambda site, **options: process_capture(site.capture(tmp_path), **options)


def assert_target(result, snrs_db, range_m=15.4, within_db=0.3):
    for name, snr_db in snrs_db.items():
        target = result.filters[name].target
        assert target.range_m == pytest.approx(range_m, abs=0.05), name
        assert target.snr_db == pytest.approx(snr_db, abs=within_db), name


def test_a_leak_is_named_and_once_cancelled_leaves_the_reflector_alone(tmp_path):
    capture = Site(PAPER, 4).paths(REFLECTOR, *LEAK).noise(10).capture(tmp_path)
    (warning,) = process_capture(capture).warnings
    assert "probably the leak" in warning
    assert "--target-range" in warning
    result = process_capture(capture, cancel_leak_m=5)
    assert_target(result, {"mf": 53.3, "rf": 55.8})
    assert result.filters["wf"].target.level_dbfs == pytest.approx(-80 + physics.db(0.8), abs=0.05)
    assert (result.residual_snr_db, result.warnings) == (pytest.approx(10, abs=0.1), ())
    assert [len(measured.detections) for measured in result.filters.values()] == [1, 1, 1]
    late = process_capture(capture, cancel_leak_m=5, margin_samples=0, filters="rf")
    assert late.filters["rf"].target.snr_db == pytest.approx(42.7, abs=0.7)


@pytest.mark.parametrize("range_m", [8, 9.1, 11.3])
@pytest.mark.parametrize("window", ["none", "hann"])
def test_a_target_a_few_cells_beyond_the_cancelled_range_is_not_bent(measure, range_m, window):
    site = Site(frames=16).paths((range_m, 0), *LEAK).noise(10)
    result = measure(site, cancel_leak_m=5, window=window)
    assert_target(result, site.snrs_db(10, window), range_m, within_db=0.5)


def test_a_weak_target_at_the_edge_of_the_cancelled_range_is_doubted(measure):
    site = Site().paths((6.2, 0), (0.45, 50), (4.4, 40)).noise(-3)
    result = measure(site, cancel_leak_m=5, target_range_m=6.2)
    assert any("too near" in text or "no target" in text for text in result.warnings)


@pytest.mark.parametrize("together", [True, False])
def test_taps_whose_phases_wander_are_cancelled(measure, together):
    site = Site(PAPER, 4).paths(REFLECTOR).noise(10)
    for taps in [LEAK] if together else [[tap] for tap in LEAK]:
        site.paths(*taps, phase=site.wander(0.4))
    assert_target(measure(site, cancel_leak_m=5), site.snrs_db(10), within_db=0.5)


def test_a_leaks_fast_phase_noise_is_named(measure):
    site = Site().paths(REFLECTOR).noise(10)
    site.paths(*LEAK, phase=np.cumsum(site.rng.normal(0, 2e-4, len(site.tx))))
    assert any("phase noise" in text for text in measure(site, cancel_leak_m=5).warnings)


@pytest.mark.parametrize("converter", [True, False])
def test_a_leak_on_a_band_that_fills_the_sample_rate_is_cancelled_or_named(measure, converter):
    site = Site(FULL, converter=converter).paths(REFLECTOR, (0.45, 35), (1.7, 25)).noise(10)
    result = measure(site, cancel_leak_m=5, target_range_m=15)
    if converter:
        assert_target(result, site.snrs_db(10))
    assert any("aliases at the band's edges" in text for text in result.warnings) != converter


def test_a_mover_just_beyond_the_leak_stays():
    paths = [(100, 0.6, 0), (1, 9.2, 2.3 * WAVEFORM.velocity_cell_mps)]
    target = process(frames(paths), cancel_leak_m=5, window="hann").filters["rf"].target
    assert (target.range_m, target.snr_db) == pytest.approx(
        (9.2, physics.db(40960 / 2.68542 / 1.5**2)), abs=0.2
    )


def test_an_echo_at_the_end_of_the_prefix_pays_for_no_margin(measure):
    site = Site().paths((72, 0)).noise(50)
    result = measure(site, filters="rf")
    assert result.margin_samples == 0
    assert_target(result, {"rf": site.snrs_db(50)["rf"]}, 72)


@pytest.mark.parametrize("rolloff_db", [6, 20])
def test_a_calibrated_capture_has_its_margin(tmp_path, rolloff_db):
    (tmp_path / "a.yaml").write_text(json.dumps({
        "observations": 4,
        "waveform": {"null_subcarriers": [0]},
        "scene": {
            "hardware": {"loss_db": 3, "noise_figure_db": 15, "isolation_db": 40},
            "targets": [{"range_m": 15, "corner_edge_m": 0.2}],
            "impairments": {"delay_s": 400e-9, "rolloff_db": rolloff_db},
        },
    }))  # fmt: skip
    config = load_config(tmp_path / "a.yaml")
    calibrate_radio(config, tmp_path / "cal.json", range_m=0)
    config = replace(config, calibration=str(tmp_path / "cal.json"))
    options = {"target_range_m": 15, "cancel_leak_m": 5, "window": "hann"}
    result = process_capture(record_capture(config, tmp_path / "capture"), **options)
    no_leak = replace(config.scene, hardware=replace(config.scene.hardware, isolation_db=None))
    alone = process_capture(
        record_capture(replace(config, scene=no_leak), tmp_path / "alone"), **options
    )
    assert_target(
        result, {name: each.target.snr_db for name, each in alone.filters.items()}, 15, 0.5
    )


def test_a_packet_is_left_out(measure):
    result = measure(Site(PAPER, 16).paths(REFLECTOR).noise(4).packet(5.19, 0.23, 20))
    assert_target(result, {"wf": 52.6})
    assert (len(result.filters["wf"].detections), result.interference.left_out) == (1, (5,))
    assert "1 of 16 frames, which are left out" in result.warnings[0]


@pytest.mark.parametrize(
    ("options", "start"),
    [({"window": "hann"}, 0.0), ({"coherent": True}, 0.3), ({"filters": "mf"}, 0.3)],
)
def test_packets_in_half_the_frames_are_left_out_under_any_option(measure, options, start):
    site = Site(frames=16).paths(REFLECTOR).noise(4)
    for frame in range(0, 16, 2):
        site.packet(frame + start, 0.1, 20)
    assert measure(site, **options).interference.left_out == tuple(range(0, 16, 2))


@pytest.mark.parametrize("length", [0.2, 0.85, 1])
def test_a_packet_in_every_frame_is_named_and_raises_no_false_alarms(measure, length):
    site = Site(frames=16).paths(REFLECTOR).noise(4)
    for frame in range(16):
        site.packet(frame + (1 - length) / 2, length, 15)
    result = measure(site, pfa=1e-4)
    assert any("could not be removed" in text for text in result.warnings)
    # The rate predicts 0.8 false alarms in a map.
    assert all(1 <= len(measured.detections) <= 5 for measured in result.filters.values())


@pytest.mark.parametrize(
    ("snr_db", "offset_hz", "level_db", "rf_db", "words"),
    [
        (10, 13.37e6, 20, 55.8, "+13.37 MHz"),
        (30, 0, -12, 75.8, "DC"),
        (10, -53.1e6, 35, 55.8, "-53.1 MHz"),
    ],
)
def test_a_tone_is_subtracted(measure, snr_db, offset_hz, level_db, rf_db, words):
    result = measure(Site(PAPER, 4).paths(REFLECTOR).noise(snr_db).tone(offset_hz, level_db))
    assert_target(result, {"rf": rf_db})
    assert result.snr_in_db == pytest.approx(snr_db, abs=0.1)
    assert result.interference.tones_hz == pytest.approx([offset_hz], abs=100)
    assert words in result.warnings[-1]


def test_weak_noise_over_the_whole_band_in_most_frames_is_named(measure):
    site = Site(frames=16).paths(REFLECTOR).noise(4)
    later = np.arange(len(site.rx)) >= len(site.rx) / 4
    site.rx += later * physics.noise(len(site.rx), 0.7 * 10**-0.4, site.rng)
    assert any("could not be removed" in text for text in measure(site).warnings)


def test_a_tone_that_a_wandering_leak_hides_is_subtracted_after_it(measure):
    site = Site(PAPER, 4).paths(REFLECTOR).noise(10).tone(7.3e6, -8)
    result = measure(site.paths(*LEAK, phase=site.wander(0.2)), cancel_leak_m=5)
    assert result.interference.tones_hz == pytest.approx([7.3e6], abs=100)
    assert_target(result, site.snrs_db(10))


def test_interference_that_is_kept_shows_against_theory(measure):
    result = measure(Site().paths(REFLECTOR).noise(30).tone(0, -5), keep_interference=True)
    assert result.interference.tones_hz == ()
    assert any("above theory" in text for text in result.warnings)


@pytest.mark.parametrize("max_range_m", [None, 100])
def test_an_echo_beyond_the_prefix_is_named(measure, max_range_m):
    result = measure(Site(PAPER, 2).paths(REFLECTOR, (900, -10)).noise(30), max_range_m=max_range_m)
    (warning,) = result.warnings
    assert float(warning.split()[3]) == pytest.approx(900, abs=1.5)
    assert "383.7 m that the cyclic prefix covers" in warning


@pytest.mark.parametrize("range_m", [100, 160, 290, 350, 420])
def test_an_echo_is_named_however_little_or_far_beyond_the_prefix(measure, range_m):
    # The prefix ends at 96 m, and the map wraps round at 384 m.
    result = measure(Site().paths(REFLECTOR, (range_m, -10)).noise(30))
    (warning,) = [text for text in result.warnings if "cyclic prefix covers" in text]
    assert float(warning.split()[3]) == pytest.approx(range_m, abs=2)


def test_the_iq_image_of_a_cancelled_leak_is_named(measure):
    site = Site().paths(REFLECTOR, (0.45, 40)).noise(10)
    site.rx += 10 ** (-50 / 20) * site.rx.conj()
    (warning,) = measure(site, cancel_leak_m=5, window="hann").warnings
    # The image lies 10 dB under the reflector, as the noise does.
    assert float(warning.partition("makes about ")[2].partition("%")[0]) == pytest.approx(50, abs=5)


@pytest.mark.parametrize("nulls", [(0,), (-1, 0, 1, 40)])
@pytest.mark.parametrize("window", ["none", "hann"])
def test_null_subcarriers_do_not_keep_the_leak_from_being_cancelled(measure, nulls, window):
    site = Site(replace(SMALL, null_subcarriers=nulls)).paths(REFLECTOR, *LEAK).noise(10)
    result = measure(site, cancel_leak_m=5, window=window)
    assert_target(result, site.snrs_db(10, window))
    assert [len(each.detections) for each in result.filters.values()] == [1, 1, 1]


@pytest.mark.parametrize("silent", [np.s_[1], np.s_[2, :, 64:]])
def test_a_leak_is_cancelled_from_frames_that_use_different_subcarriers(silent):
    rng = np.random.default_rng(0)
    x = rng.choice(physics.QAM64, (4, 32, 128))
    x[silent] = 0
    y = physics.received_grids(x.reshape(-1, 128), WAVEFORM, [(1, 15.4, 0), (30, 0.45, 0)])
    y = y.reshape(x.shape) + physics.noise(x.size, 0.1, rng).reshape(x.shape)
    result = process_symbols(y, x, WAVEFORM, cancel_leak_m=5, window="hann")
    assert result.filters["wf"].peak.range_m == pytest.approx(15.4, abs=0.1)


def test_a_recording_of_a_few_symbols_shows_no_false_carrier_offset(tmp_path):
    for seed in range(4):
        site = Site(replace(SMALL, symbols=8), 2, seed=seed).paths(REFLECTOR).noise(20)
        assert site.capture(tmp_path).warnings == ()


@pytest.mark.parametrize("cells", [10, 10.25, 10.5])
def test_a_target_has_its_whole_snr_between_cells_and_beside_a_stronger_path(measure, cells):
    paths = (cells * SMALL.range_cell_m, 0), ((cells + 3.4) * SMALL.range_cell_m, 6)
    site = Site(frames=16).paths(*paths).noise(4)
    result = measure(site, target_range_m=15)
    assert_target(result, site.snrs_db(4, paths=paths), paths[0][0], within_db=0.15)
    assert result.filters["wf"].peak.range_m == pytest.approx(paths[1][0], abs=0.2)
    assert result.warnings == ()


def test_the_profiles_pass_through_the_target():
    paths = [
        (1, 6 * WAVEFORM.range_cell_m, 0),
        (0.1, 20 * WAVEFORM.range_cell_m, 5 * WAVEFORM.velocity_cell_mps),
    ]
    result = process(frames(paths), target_range_m=30)
    measured = result.filters["rf"]
    assert result.range_m[measured.range_profile_db.argmax()] == pytest.approx(paths[1][1])
    assert result.velocity_mps[measured.velocity_profile_db.argmax()] == pytest.approx(paths[1][2])


def test_a_target_that_is_not_there_is_null(cli, simulate):
    document = cli.json("process", simulate().path, "--target-range", 30, "-o", "out")
    assert [each["target"] for each in document["filters"].values()] == [None] * 3
    assert "there is no target" in document["warnings"][0]


def test_a_reference_reflector_gives_each_detection_its_rcs(cli, measure, tmp_path):
    # By the radar equation, a tenth of the RCS at twice the range.
    capture = Site().paths(REFLECTOR, (30.8, -10 - 40 * np.log10(2))).noise(15).capture(tmp_path)
    document = cli.json(
        "process", capture.path, "--reference-rcs", 0.7, "--window", "hann", "-o", "out"
    )
    sizes = [found["rcs_m2"] for found in document["filters"]["rf"]["detections"]]
    assert sizes == pytest.approx([0.7, 0.07], rel=0.07)
    saved = np.genfromtxt("out/detections.csv", delimiter=",", names=True)
    assert saved["rcs_m2"][2:4] == pytest.approx(sizes)
    absent = process_capture(capture, reference_rcs_m2=1, reference_range_m=50)
    assert "nothing has an RCS" in absent.warnings[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"target_range_m": 4, "cancel_leak_m": 5}, "lies within --cancel-leak"),
        ({"target_range_m": 40, "max_range_m": 30}, "beyond --max-range"),
        ({"cancel_leak_m": 100}, "cancel the leak is 100"),
        ({"margin_samples": 33}, "margin in samples is 33"),
        ({"reference_range_m": 9}, "add --reference-rcs"),
    ],
)
def test_options_that_contradict_are_refused(simulate, options, message):
    with pytest.raises(IsacError, match=message):
        process_capture(simulate(), **options)


@pytest.mark.parametrize("seed", [1, 2, 4, 7, 8, 10, 11, 86])
def test_random_sites_are_right_and_clean_ones_give_no_warning(seed):
    for clean in (False, True):
        verdicts = judge(seed, clean=clean)
        assert verdicts["hann"] == (True, [])
        assert any(verdicts["none"])
