import dataclasses

import numpy as np
import pytest

from tests import physics
from tests.processor.frames import WAVEFORM, frames, places, process
from tests.processor.movers import bursts, line
from usrp_isac import IsacError, Scene, Target, process_capture
from usrp_isac.processor.api import process_stream
from usrp_isac.processor.stream import FrameStream
from usrp_isac.settings import Settings

SITE = [(1, 0, 0), (0.5j, 11.3, 0), (0.3, 27.4, 0), (-0.2, 41.6, 0)]


def test_static_paths_go_with_the_floor_they_raise_and_wf_follows():
    made = frames([*SITE, (0.01, 30, 4 * WAVEFORM.velocity_cell_mps)], noise=0.01)
    plain, result = process(made), process(made, clutter="static")
    assert plain.filters["mf"].pedestal == pytest.approx(1.38 * 0.381 + 0.01, rel=0.05)
    assert result.filters["mf"].pedestal == pytest.approx(0.01, rel=0.05)
    assert places(result.filters["mf"])[:, 0] == pytest.approx([30], abs=0.2)
    assert result.snr_in_db == plain.snr_in_db
    assert result.residual_snr_db == pytest.approx(-20, abs=2)
    # At the SNR that remains WF is MF; at SNR_in it would be RF, 4.3 dB worse.
    ranges = [result.filters[name].dynamic_range_db for name in ("wf", "mf")]
    assert ranges[0] == pytest.approx(ranges[1], abs=0.1)


def test_clutter_is_cancelled_on_each_side_of_a_jump_in_phase():
    made = frames(SITE, noise=0.01)
    made[9:] = [dataclasses.replace(frame, received=1j * frame.received) for frame in made[9:]]
    result = process(made, clutter="static")
    assert result.filters["mf"].detections == ()
    assert (result.warnings[0].code, result.warnings[0].values["jumps"]) == ("phase.jumps", 1)
    assert "nothing that moves" in result.warnings[1]


@pytest.fixture
def record(imported):
    """Imports paths, after a new tune has changed their gain and added to their range."""

    def record(paths, *, seed, gain=1, drift_m=0, waveform=WAVEFORM):
        rng = np.random.default_rng(seed)
        sent = physics.random_grids(waveform, 16, rng)
        moved = [(gain * amplitude, range_m + drift_m, 0) for amplitude, range_m, _ in paths]
        rx = physics.sent_samples(physics.received_grids(sent, waveform, moved), waveform)
        rx += physics.noise(len(rx), 0.01, rng)
        return imported(physics.sent_samples(sent, waveform), rx, waveform, start=0)

    return record


@pytest.mark.parametrize("site", [SITE, SITE[1:2]])
@pytest.mark.parametrize(("gain", "drift_m"), [(np.exp(2.1j), 0), (-0.7j, 0.4), (1.5, -2.2)])
@pytest.mark.parametrize("new", [(0.05, 18, 0), (4, 33.2, 0)])
def test_a_background_goes_and_a_new_reflector_keeps_its_level(record, site, gain, drift_m, new):
    def power(paths, **options):
        capture = record(paths, seed=1, gain=gain, drift_m=drift_m)
        result = process_capture(capture, filters="rf", window="hann", **options)
        return result.filters["rf"]

    background = record(site, seed=2)
    before, alone = power(site).power, power([new]).power
    after = power([*site, new], background=background)
    assert after.power.flat[before.argmax()] < 1e-3 * before.max()
    assert physics.db(after.power.max() / alone.max()) == pytest.approx(0, abs=0.3)
    assert places(after)[:, 0] == pytest.approx([new[1] + drift_m], abs=0.3)


def test_a_background_of_another_site_is_named(record):
    result = process_capture(record(SITE, seed=1), background=record([(1, 70, 0)], seed=2))
    assert "does not match this capture" in result.warnings[0]


def test_a_background_that_cannot_serve_is_refused(simulate, small):
    other = simulate(waveform=dataclasses.replace(small.waveform, carrier_hz=2.4e9))
    with pytest.raises(IsacError, match="background's carrier_hz is 24"):
        process_capture(simulate(), background=other)
    with pytest.raises(IsacError, match="no static echo"):
        process_capture(simulate(), background=simulate(scene=Scene()))


def test_a_short_backgrounds_own_noise_is_no_target(simulate):
    scene = Scene(10, (Target(15), Target(31, gain_db=-6)))
    background = simulate(scene=scene, observations=1, seed=2)
    result = process_capture(simulate(scene=scene, observations=64), background=background.path)
    assert result.filters["mf"].detections == ()


@pytest.mark.parametrize(
    "kept", [[0, 3, 7], [0, 1, 7], [0, 2, 4, 7], [0, 1, 6, 7], [0, 1, 2, 4, 5, 6, 7], range(8)]
)
@pytest.mark.parametrize("velocity_mps", [7, 14, 40])
def test_a_dwell_with_gaps_gives_the_right_velocity_or_a_warning(kept, velocity_mps):
    """A whole dwell resolves 2 m/s, and one frame 16 m/s."""
    paths = line(10j, 1j * velocity_mps, -8), line(21j, 0, 5)
    block = bursts(paths, count=1, frames=8, noise=1).read(kept)
    settings = Settings("wf", window="hann", coherent=True, clutter="static")
    result = process_stream(FrameStream.of(block), settings)
    if "echo.dwell_gaps" in [warning.code for warning in result.warnings]:
        assert len(kept) < 7
    else:
        assert result.filters["wf"].target.velocity_mps == pytest.approx(velocity_mps, abs=0.4)
