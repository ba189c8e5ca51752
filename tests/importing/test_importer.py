import numpy as np
import pytest
from scipy.signal import resample_poly

from tests import physics
from usrp_isac import Array, IsacError, Waveform, import_recording, process_capture

PLAIN = Waveform(fft_size=64, subcarriers=64, cyclic_prefix=16, symbols=24)
WAVEFORMS = {
    "plain": PLAIN,
    "oversampled": Waveform(fft_size=256, subcarriers=64, cyclic_prefix=64, symbols=16),
    "off-centre": Waveform(
        fft_size=128, subcarriers=50, first_subcarrier=7, cyclic_prefix=32, symbols=20
    ),
    "nulls": Waveform(
        fft_size=64, subcarriers=53, null_subcarriers=(0, 9), cyclic_prefix=16, symbols=20
    ),
    "no prefix": Waveform(fft_size=512, subcarriers=400, cyclic_prefix=0, symbols=8),
    "one symbol": Waveform(fft_size=1024, subcarriers=900, cyclic_prefix=64, symbols=1),
}
SAMPLE_M = physics.C / 2e8


@pytest.fixture
def rng():
    return np.random.default_rng(4)


def recording(waveform, rng, *, frames=3, loops=1, lead=777, tail=300, delay=5, snr_db=15):
    """Return sent samples, and a recording whose path of zero range begins at `lead`."""
    grids = physics.random_grids(waveform, frames, rng)
    echo = physics.echo(
        np.tile(grids, (loops, 1)), waveform, range_m=delay * SAMPLE_M - 1e-9, tail=tail
    )
    rx = np.concatenate([np.zeros(lead), echo])
    return physics.sent_samples(grids, waveform), rx + physics.noise(
        len(rx), 10 ** (-snr_db / 10), rng
    )


def assert_path(capture, *, observations, range_m):
    result = process_capture(capture, filters="wf")
    waveform, measured = capture.waveform, result.filters["wf"]
    assert result.observations == observations
    assert measured.peak.range_m == pytest.approx(range_m, abs=0.03 * waveform.range_cell_m)
    assert measured.peak.velocity_mps == pytest.approx(0, abs=0.03 * waveform.velocity_cell_mps)
    kept = (1 - max(range_m / SAMPLE_M - waveform.cyclic_prefix, 0) / waveform.fft_size) ** 2
    assert result.snr_in_db == pytest.approx(physics.db(kept / (1 - kept + 10**-1.5)), abs=0.5)
    return result


@pytest.mark.parametrize("frames", [1, 3])
@pytest.mark.parametrize("waveform", WAVEFORMS.values(), ids=WAVEFORMS)
def test_a_start_gives_true_ranges_and_none_gives_relative_ones(imported, rng, waveform, frames):
    tx, rx = recording(waveform, rng, frames=frames)
    absolute = imported(tx * 0.01, rx * 300, waveform, start=777)
    assert assert_path(absolute, observations=frames, range_m=5 * SAMPLE_M).warnings == ()
    (warning,) = assert_path(imported(tx, rx, waveform), observations=frames, range_m=0).warnings
    assert warning.code == "import.relative_ranges"
    # Released readers know such a capture by the sentence's first words.
    assert warning.startswith("ranges are relative to the strongest path")
    assert "sample 782" in warning


def test_the_reference_has_unit_power_and_exact_zeros_in_empty_slots(imported, rng):
    grids = np.exp(2j * np.pi * rng.random((24, 64))) * (rng.random((24, 64)) < 0.6)
    tx = 0.1 * physics.sent_samples(grids, PLAIN)
    sent = imported(np.round(tx * 32768), tx, PLAIN, start=0)[0].sent
    np.testing.assert_array_equal(sent == 0, grids == 0)
    np.testing.assert_allclose(sent, grids, atol=1e-3)


@pytest.mark.parametrize("start", [None, 5000])
def test_a_loop_gives_every_repeat_and_none_of_the_silence(imported, rng, start):
    tx, rx = recording(PLAIN, rng, frames=2, loops=4, lead=5000, tail=6000)
    capture = imported(tx, rx, PLAIN, repeat=True, start=start)
    assert_path(capture, observations=8, range_m=5 * SAMPLE_M if start else 0)


@pytest.mark.parametrize(("repeat", "loops", "observations"), [(False, 1, 3), (True, 2, 8)])
def test_a_recording_may_begin_after_the_transmission(imported, rng, repeat, loops, observations):
    tx, rx = recording(PLAIN, rng, frames=5, loops=loops, lead=0)
    assert_path(imported(tx, rx[2500:], PLAIN, repeat=repeat), observations=observations, range_m=0)


def test_identical_frames_are_counted_from_the_first(imported, rng):
    tx, rx = recording(PLAIN, rng, frames=1, loops=6)
    assert_path(imported(np.tile(tx, 6), rx, PLAIN), observations=6, range_m=0)


def test_a_weak_echo_is_found_past_a_loud_stranger(imported, rng):
    tx, rx = recording(PLAIN, rng, lead=90_000, snr_db=-6)
    rx[10_000:14_000] += physics.noise(4000, 1e4, rng)
    assert imported(tx, rx, PLAIN).metadata.bursts[0].start == 90_005


@pytest.mark.parametrize("start", [None, 777])
@pytest.mark.parametrize("subcarriers", [-0.02, 0.45, 1, -5.3])
def test_a_carrier_offset_is_measured_and_removed(imported, rng, subcarriers, start):
    tx, rx = recording(PLAIN, rng)
    rx *= np.exp(2j * np.pi * subcarriers / 64 * np.arange(len(rx)))
    capture = imported(tx, rx, PLAIN, remove_offset=True, start=start)
    assert capture.metadata.carrier_offset_hz / (100e6 / 64) == pytest.approx(subcarriers, abs=5e-4)
    assert_path(capture, observations=3, range_m=5 * SAMPLE_M if start else 0)


@pytest.mark.parametrize(
    ("suffix", "datatype"),
    [(".ci16", None), (".SC16", None), (".dat", "ci16_le"), (".cf32", "ci16_le")],
)
def test_integers_are_known_by_name_or_by_datatype(tmp_path, rng, suffix, datatype):
    paths = {name: tmp_path / f"{name}{suffix}" for name in ("tx", "rx")}
    for path, samples in zip(paths.values(), recording(PLAIN, rng), strict=True):
        np.rint(samples.view(float) * 3000).astype("<i2").tofile(path)
    capture = import_recording(
        tmp_path / "capture",
        **paths,
        waveform=PLAIN,
        datatype=datatype,
        tx_datatype=datatype,
        start=777,
    )
    assert_path(capture, observations=3, range_m=5 * SAMPLE_M)
    assert (capture.path / "rx.sigmf-data").read_bytes() == paths["rx"].read_bytes()


@pytest.mark.parametrize(
    ("mistake", "options", "message"),
    [
        (lambda tx, rx: (tx[:-1], rx), {}, "not whole frames"),
        (lambda tx, rx: (0 * tx, rx), {}, "no signal"),
        (lambda tx, rx: (tx, 0 * rx), {"start": 0}, "only zeros"),
        (lambda tx, rx: (tx, rx[:0]), {}, "is empty"),
        (lambda tx, rx: (tx, rx[:1000]), {}, "less than a frame"),
        (lambda tx, rx: (tx, np.append(rx, np.nan)), {"start": 0}, "NaN"),
        (lambda tx, rx: (tx, rx[::-1]), {}, "does not correlate"),
        (lambda tx, rx: (tx, rx.real), {"start": 777}, "real-only"),
        (lambda tx, rx: (tx, rx.conj()), {}, "I and Q are swapped"),
        (lambda tx, rx: (tx, 1j * rx.conj()), {"start": 777}, "I and Q are swapped"),
        (lambda tx, rx: (tx.conj(), rx), {"remove_offset": True}, "I and Q are swapped"),
        (lambda tx, rx: (tx, rx), {"swap_iq": True}, "leave out --swap-iq"),
        (lambda tx, rx: (tx, rx * 1j ** (np.arange(len(rx)) / 8)), {}, "[+]3125 kHz; add --remove"),
        (lambda tx, rx: (tx, resample_poly(rx, 5, 4)), {}, "sample rate of 125 MS/s"),
        (lambda tx, rx: (tx, resample_poly(rx, 2, 1)), {"start": 0}, "sample rate of 200 MS/s"),
        (lambda tx, rx: (tx.reshape(-1, 80)[:, ::-1], rx), {"start": 777}, "does not match"),
        (lambda tx, rx: (tx, rx), {"start": 100}, "one that begins at sample 782"),
        (lambda tx, rx: (tx, rx), {"start": 6000}, "no whole frame"),
        (lambda tx, rx: (tx, rx), {"start": -1}, "start is -1"),
        (lambda tx, rx: (tx, rx), {"start": 0, "remove_offset": True}, "shows no path"),
        (lambda tx, rx: (tx, rx), {"datatype": "u8"}, "u8 is not known"),
    ],
)
def test_bad_files_are_named_and_leave_no_capture(
    imported, rng, tmp_path, mistake, options, message
):
    with pytest.raises(IsacError, match=message):
        imported(*mistake(*recording(PLAIN, rng)), PLAIN, **options)
    assert not any(path.is_dir() for path in tmp_path.iterdir())


@pytest.mark.parametrize(
    ("claimed", "code"),
    [
        (
            Waveform(fft_size=72, subcarriers=72, cyclic_prefix=8, symbols=24),
            "import.prefix_mismatch",
        ),
        (Waveform(fft_size=64, subcarriers=32, cyclic_prefix=16, symbols=24), "import.out_of_band"),
    ],
)
def test_a_numerology_that_is_not_the_files_is_doubted(imported, rng, claimed, code):
    assert imported(*recording(PLAIN, rng), claimed, start=777).warnings[0].code == code


def test_swapped_i_and_q_are_put_right_on_request(imported, rng):
    tx, rx = recording(PLAIN, rng)
    capture = imported(tx, rx.imag + 1j * rx.real, PLAIN, start=777, swap_iq=True)
    np.testing.assert_array_equal(
        np.fromfile(capture.path / "rx.sigmf-data", "<c8"), rx.astype("<c8")
    )


def test_noise_alone_is_imported_at_a_given_start_with_a_warning(imported, rng):
    tx, rx = recording(PLAIN, rng, snr_db=-60)
    (warning,) = imported(tx, rx, PLAIN, start=777).warnings
    assert warning.code == "import.no_echo"


def test_one_wild_sample_is_pointed_out(imported, rng):
    tx, rx = recording(PLAIN, rng)
    rx[3000] = 500
    warning = imported(tx, rx, PLAIN, start=777).warnings[0]
    assert warning.code == "recording.spike"
    assert "sample 3000" in warning


def test_two_files_without_q_are_doubted(imported, rng):
    tx, rx = recording(PLAIN, rng)
    assert imported(tx.real, rx.real, PLAIN, start=777).warnings[0].code == "import.real_only"


def test_a_path_too_weak_for_one_frame_leaves_the_clocks_unfollowed(imported, rng):
    """It has 4 dB in a frame's 64 elements, and 22 dB in the search's 64 symbols."""
    waveform = Waveform(fft_size=64, subcarriers=64, cyclic_prefix=16, symbols=1)
    tx, rx = recording(waveform, rng, frames=100, snr_db=-14)
    capture = imported(tx, rx, waveform, remove_offset=True)
    assert capture.warnings[0].code == "import.clocks_not_followed"
    assert capture.metadata.clock_tracks == ()


def test_a_channel_20_db_under_another_is_named(imported, rng):
    tx, rx = recording(PLAIN, rng)
    capture = imported(tx, np.outer(rx, [1, 0.1]), PLAIN, start=777, array=Array((0, 0.05)))
    weak, uncalibrated = capture.warnings
    assert weak.code == "recording.weak_channel"
    assert "channel 1 is 20 dB weaker than channel 0" in weak
    assert uncalibrated.code == "import.uncalibrated_channels"


def test_a_calibration_is_not_silently_ignored(cli, tmp_path):
    (tmp_path / "field.yaml").write_text("calibration: cal.json")
    command = "import --tx a.cf32 --rx b.cf32 --config field.yaml -o out"
    assert "names a calibration" in cli.refusal(*command.split())


@pytest.mark.parametrize("fft_size", [256, 512])
def test_a_leak_before_the_strongest_path_gets_a_negative_range(imported, rng, fft_size):
    waveform = Waveform(fft_size=fft_size, subcarriers=256, cyclic_prefix=64, symbols=32)
    tx = physics.sent_samples(physics.random_grids(waveform, 2, rng), waveform)
    rx = np.pad(tx, (130, 0)) + 0.5 * np.pad(tx, (100, 30))
    rx += physics.noise(len(rx), 1.25 * 10**-2.5, rng)
    result = process_capture(imported(tx, rx, waveform), filters="rf")
    ranges_m = [found.range_m for found in result.filters["rf"].detections]
    assert ranges_m == pytest.approx([0, -30 * SAMPLE_M], abs=0.1)
    assert result.snr_in_db == pytest.approx(25, abs=0.3)
