import pytest

from usrp_isac import IsacError, Waveform


def test_default_cells_are_the_papers():
    waveform = Waveform()
    assert waveform.range_cell_m == pytest.approx(1.499, abs=1e-3)
    assert waveform.prefix_range_m == pytest.approx(384, abs=0.5)
    assert waveform.frame_duration_s == pytest.approx(1.28e-3)
    assert waveform.velocity_cell_mps == pytest.approx(39.04, abs=0.01)
    assert waveform.band[[0, -1]].tolist() == [-512, 511]


@pytest.mark.parametrize(("rate", "size"), [(125e6, 1280), (200e6, 2048)])
def test_oversampling_keeps_the_range_cell(rate, size):
    assert Waveform(sample_rate_hz=rate, fft_size=size).range_cell_m == pytest.approx(1.49896229)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"cyclic_prefix": 2048}, "cyclic_prefix is 2048, longer than fft_size 1024"),
        ({"cyclic_prefix": -1}, "cyclic_prefix is -1"),
        ({"fft_size": 512}, "subcarriers is 1024, more than fft_size 512"),
        ({"first_subcarrier": 0}, "first_subcarrier is 0"),
        ({"null_subcarriers": [512]}, "null_subcarriers holds 512"),
        ({"subcarriers": 4, "null_subcarriers": [-2, -1, 0]}, "leaves no band"),
        ({"symbols": 0}, "symbols is 0"),
        ({"symbols": 10**9}, "symbols is 1000000000"),
        ({"sample_rate_hz": float("nan")}, "sample_rate_hz is nan"),
        ({"carrier_hz": 3}, "carrier_hz is 3"),
    ],
)
def test_an_impossible_numerology_is_named(fields, message):
    with pytest.raises(IsacError, match=message):
        Waveform(**fields)
