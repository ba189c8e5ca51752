"""Each of the kernel's steps against its formula in double precision, and numpy's path likewise."""

from dataclasses import replace

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.kernel.conftest import textbook_grid, waveforms
from usrp_isac.ofdm.frames import FrameBlock, LowRankChannel
from usrp_isac.ofdm.modem import RawFrames
from usrp_isac.ofdm.symbols import Symbols
from usrp_isac.ofdm.timing import Timing
from usrp_isac.processor.dwell import dwell
from usrp_isac.processor.filter_bank import FilterBank
from usrp_isac.processor.stages.static_fit import fit_runs
from usrp_isac.processor.stream import FrameStream
from usrp_isac.radar.range_doppler import RangeDoppler

FRAMES = 3


@st.composite
def blocks(draw):
    """A block in any of its forms, with the Y and the X that it stands for."""
    waveform = draw(waveforms().filter(lambda waveform: waveform.fft_size <= 1280))
    rng, (symbols, subcarriers) = np.random.default_rng(1), waveform.grid_shape

    def normal(*shape):
        return (rng.normal(size=shape) + 1j * rng.normal(size=shape)).astype("c8")

    pairs = rng.integers(-32768, 32768, (FRAMES * waveform.frame_samples, 2)).astype(np.int16)
    correction = normal(subcarriers)
    y = textbook_grid(pairs, waveform).reshape(FRAMES, symbols, -1) * correction
    sources = {
        "integers": RawFrames([pairs], waveform, 32768),
        "floats": RawFrames([pairs.astype("f4") / 32768], waveform),
        "symbols": y.astype("c8")[:, None],
    }
    count, kind = draw(st.sampled_from([(64, "u1"), (256, "u1"), (300, "u2")]))
    points, indices = normal(count), rng.integers(0, count, y.shape).astype(kind)
    x = points[indices] * waveform.used
    sent = Symbols.indexed(points, indices, waveform) if draw(st.booleans()) else Symbols(x)
    timing = Timing(waveform, np.arange(FRAMES) * waveform.frame_duration_s, restarts=(2,))
    block = FrameBlock(sources[draw(st.sampled_from(list(sources)))], sent, timing, correction)
    for rank in draw(st.lists(st.integers(1, 3), max_size=2)):
        paths = LowRankChannel(normal(FRAMES, symbols, rank), normal(rank, subcarriers))
        block, y = block.without(paths), y - paths.gains @ paths.shapes * x
    return block, y, x.astype(complex)


@settings(max_examples=60)
@given(blocks(), st.integers(1, 4), st.sampled_from([11, 100, 5000]))
def test_profiles_and_maps(engine, made, filters, cells):
    block, y, x = made
    waveform = block.timing.waveform
    transform = RangeDoppler(waveform, "hann", cells * waveform.range_cell_m)
    bank = FilterBank(transform, ("wf", "mf", "mf", "wf")[:filters], 10)
    weights = np.array([x.conj() / (abs(x) ** 2 + 0.1), x.conj()])[[0, 1, 1, 0][:filters]]
    channels = y * weights * transform.over_band
    lines = np.fft.ifft(channels, norm="forward")[..., transform.range_cells]
    np.testing.assert_allclose(list(bank.profiles(block)), lines, atol=3e-6 * abs(lines).max())
    maps = np.fft.ifft(lines * transform.over_time[:, None], axis=2, norm="forward")
    expected = np.fft.fftshift(abs(maps) ** 2, axes=2)
    power, found, _ = (each[1] for each in bank.sum_maps([[block, block]] * 2, 2))
    np.testing.assert_allclose(power, 2 * expected.sum(axis=1), atol=1e-5 * expected.max())
    peaks = expected[..., : transform.shown].max(axis=(2, 3))
    np.testing.assert_allclose(found, np.tile(peaks, 2), rtol=1e-4)


@settings(max_examples=40)
@given(blocks(), st.integers(0, 3))
def test_each_symbols_projections(engine, made, rank):
    block, y, x = made
    rng, weights = np.random.default_rng(3), x.conj() / (abs(x) ** 2 + 0.1)
    beams = [rng.normal(size=(y.shape[2], 2 * n)).astype("f4").view("c8") for n in (rank, rank**2)]
    for found, values, beam in zip(block.project("wf", 10, *beams), (y, x), beams, strict=True):
        expected = values * weights @ beam
        np.testing.assert_allclose(found, expected, atol=3e-5 * abs(expected).max(initial=0))


@settings(max_examples=40)
@given(blocks(), st.sampled_from([(0, 1, 2), (0, 1, 4), (0, 2, 66)]))
def test_a_dwell_is_the_dft_of_all_symbols_with_zeros_for_lost_frames(engine, made, slots):
    block, y, x = made
    waveform, slots = block.timing.waveform, np.array(slots)
    block = replace(block, timing=Timing(waveform, slots * waveform.frame_duration_s))
    transform = RangeDoppler(waveform, "hann", 11 * waveform.range_cell_m)
    integrals = dwell(FrameStream(Whole(block), block.timing), transform, ("mf", "wf"), 10)
    count = (slots[-1] + 1) * waveform.symbols
    window = np.sin(np.pi * (np.arange(count) + 0.5) / count).reshape(-1, waveform.symbols) ** 2
    window = window[slots, :, None] / np.linalg.norm(window[slots]) * transform.over_band
    for name, weights in {"mf": x.conj(), "wf": x.conj() / (abs(x) ** 2 + 0.1)}.items():
        (found,) = integrals[name]
        lines = np.zeros((slots[-1] + 1, waveform.symbols, len(transform.range_cells)), complex)
        lines[slots] = np.fft.ifft(y * weights * window, norm="forward")[..., transform.range_cells]
        expected = np.fft.fftshift(np.fft.ifft(lines.reshape(count, -1), axis=0) * count, axes=0)
        top = abs(expected).max()
        np.testing.assert_allclose(
            found.cells(*np.indices(expected.shape)), expected, atol=3e-6 * top
        )
        np.testing.assert_allclose(found.power, abs(expected) ** 2, atol=1e-5 * top**2)
        plain = np.fft.ifft(y * weights * transform.over_band, norm="forward")
        spread = plain[..., transform.range_cells[: transform.shown]].var(axis=1)
        np.testing.assert_allclose(found.floors, np.median(spread, axis=1), rtol=1e-3)


class Whole:
    """Reads frames of a block without working Y out."""

    channels = range(1)

    def __init__(self, block):
        self.block = block

    def read(self, frames):
        block, chosen = self.block, slice(frames[0], frames[-1] + 1)
        source, paths = block.source, block.to_subtract
        if isinstance(source, RawFrames):
            pairs = source.channels[0].reshape(FRAMES, -1, 2)[chosen]
            source = RawFrames([pairs], source.waveform, source.full_scale)
        else:
            source = source[chosen]
        paths = paths and LowRankChannel(paths.gains[chosen], paths.shapes)
        parts = block.reference[chosen], block.timing[frames], block.band_weights, paths
        return FrameBlock(source, *parts)


@settings(max_examples=60)
@given(blocks())
def test_the_static_channel_is_each_runs_weighted_least_squares(engine, made):
    block, y, x = made
    weights = np.random.default_rng(2).uniform(0.5, 1, y.shape[:2])
    channels, _ = fit_runs(FrameStream(Whole(block), block.timing), weights)
    for channel, run in zip(channels, (slice(0, 2), slice(2, 3)), strict=True):
        w, used = weights[run, :, None], block.timing.waveform.used
        sent = (w * abs(x[run]) ** 2).sum(axis=(0, 1))
        response = (w * y[run] * x[run].conj()).sum(axis=(0, 1)) / np.maximum(sent, 1e-30)
        np.testing.assert_allclose(channel.response, response, atol=1e-5 * abs(y).max())
        rest = (w * abs(y[run] - response * x[run]) ** 2 * used).sum() / sent.sum()
        freedom = max(np.median(sent[used]) - 1, 1)
        np.testing.assert_allclose(channel.variance, rest / freedom, rtol=1e-3)
