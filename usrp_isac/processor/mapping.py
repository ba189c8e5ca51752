"""From a filter's integrals to the `RangeDopplerMap` that tells a detector what to expect of it."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from usrp_isac.processor.cpi import Cpi
from usrp_isac.processor.response import FilterResponse
from usrp_isac.radar.array.combining import equivalent_looks, floor_covariance
from usrp_isac.radar.geometry import Geometry
from usrp_isac.radar.map import RangeDopplerMap, floor_of
from usrp_isac.support.arrays import ComplexArray, IntArray, RealArray

# The frames' floors count as unequal if they are worth fewer looks than this share of the frames.
_NEARLY_ALL_LOOKS = 0.97
# A cell this far over the floor holds an echo, and next to no noise.
_CLEAR_ECHO = 20


def sampled_channel_estimates(cpi: Cpi, response: FilterResponse) -> ComplexArray:
    """Return Y ⊙ G of the sampled frames, one receive channel after the other.

    The shape is (channels · frames, symbols, subcarriers). An average of power maps keeps no
    phases, so these give it the complex looks with which peaks are placed.
    """
    name = response.name
    channels = [
        each.block.channel_estimate(name, response.snr) for each in cpi.frames.sampled_channels
    ]
    return np.concatenate(channels) if len(channels) > 1 else channels[0]


def make_map(
    cpi: Cpi, response: FilterResponse, channel_estimates: ComplexArray | None
) -> tuple[RangeDopplerMap, ComplexArray]:
    """Return one filter's map, and the covariance of its floor between the receive channels.

    The map is the channels' mean power, which is noncoherent integration across them.

    Args:
        cpi: The frames and their integrals.
        response: The filter.
        channel_estimates: An average needs its `sampled_channel_estimates`, and a dwell none.
    """
    settings = cpi.settings
    transform = cpi.chain.transform
    timing = cpi.frames.timing
    channels = cpi.integrals[response.name]
    power_map = _mean([channel.power for channel in channels])

    averaged: float = 1 if settings.coherent else len(timing)
    effective = _effective_count(_mean([channel.floors for channel in channels]))
    has_unequal_floors = effective < _NEARLY_ALL_LOOKS * averaged
    if has_unequal_floors:
        averaged = effective
    floors = [floor_of(channel.power[:, : transform.shown], averaged) for channel in channels]
    noise_floor = float(np.mean(floors))

    rd_map = RangeDopplerMap(
        power_map,
        _complex_cells(cpi, response, channel_estimates),
        Geometry(timing.waveform, len(power_map), int(transform.range_cells[0]), transform.shown),
        noise_floor=noise_floor,
        looks=_independent_looks(cpi, response, averaged),
        window=settings.window,
        point_spread=response.point_spread,
        duration_s=timing.duration_s,
        coherent=settings.coherent,
        notched=settings.coherent and bool(cpi.correction.clutter),
        static_noise=cpi.correction.static_noise * response.moments.mean**2,
        repeated_floor=_ridge_level(cpi, response, power_map, noise_floor),
        interfered=has_unequal_floors or cpi.lasting_interference > 0,
        sparse=response.sparse,
    )
    if len(channels) == 1:
        return rd_map, np.full((1, 1), noise_floor, complex)
    covariance = floor_covariance(rd_map, len(channels))
    looks = equivalent_looks(covariance, rd_map.looks, settings.pfa_for(rd_map.power.size))
    return replace(rd_map, looks=looks), covariance


def _mean(arrays: Sequence[RealArray]) -> RealArray:
    """Return the mean of some arrays without stacking them, since a dwell's maps are large."""
    first, *rest = arrays
    return np.asarray(sum(rest, first) / len(arrays)) if rest else first


def _effective_count(floors: RealArray) -> float:
    """Return (Σ f)² / Σ f², the number of equal looks that looks with these floors are worth."""
    weights = floors / floors.max()
    return float(weights.sum() ** 2 / (weights @ weights))


def _independent_looks(cpi: Cpi, response: FilterResponse, averaged: float) -> float:
    """Return the looks of one channel, which are fewer than its frames if the sent frames repeat.

    With R distinct frames among L, the data's share s of the floor has only R looks. The floor then
    scatters about as much as with 1 / (s/R + (1 − s)/L) independent ones.
    """
    distinct = cpi.frames.timing.repeat_frames
    if not 0 < distinct < averaged:
        return averaged
    data_floor = cpi.chain.estimates.powers.echo * response.moments.variance * response.used_share
    share = data_floor / response.theory_floor
    return max(1 / (share / distinct + (1 - share) / averaged), 1)


def _ridge_level(
    cpi: Cpi, response: FilterResponse, power_map: RealArray, noise_floor: float
) -> float:
    """Return the level of the ridges in which a dwell gathers the data floor of repeated frames."""
    timing = cpi.frames.timing
    if not (cpi.settings.coherent and 0 < timing.repeat_frames < len(timing)):
        return 0.0
    # This dwell may hold a mover that the frames of the estimates lack. By Parseval's theorem, the
    # cells of its main lobe add up to its power times the number of resource elements.
    elements = len(power_map) * timing.waveform.subcarriers * response.used_share
    in_peaks = float(power_map[power_map > _CLEAR_ECHO * noise_floor].sum(dtype=float))
    echo = max(cpi.chain.estimates.powers.echo, in_peaks / elements / response.moments.mean**2)
    return echo * response.moments.variance * len(timing) / timing.repeat_frames


def _complex_cells(
    cpi: Cpi, response: FilterResponse, channel_estimates: ComplexArray | None
) -> Callable[[IntArray, IntArray], ComplexArray]:
    """Return the function that gives each look's complex values at rows and columns."""
    transform = cpi.chain.transform
    if channel_estimates is not None:
        return lambda rows, columns: transform.cells(channel_estimates, rows, columns)
    dwells = [channel.cells for channel in cpi.integrals[response.name] if channel.cells]
    return lambda rows, columns: np.array([cells(rows, columns) for cells in dwells])
