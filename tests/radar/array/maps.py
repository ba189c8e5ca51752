"""A map of several channels, made directly from the complex values of its cells."""

import numpy as np

from usrp_isac import RangeDopplerMap, Waveform
from usrp_isac.radar.geometry import Geometry


def map_of(cells, noise_floor):
    """The map of cells with the shape (channels, looks, rows, columns)."""
    _, looks, rows, columns = cells.shape
    stacked = cells.reshape(-1, rows, columns).astype("c8")
    return RangeDopplerMap(
        wide_power=np.mean(abs(stacked) ** 2, axis=0),
        cells=lambda row, column: stacked[:, row, column],
        geometry=Geometry(Waveform(symbols=rows), rows, 0, columns),
        noise_floor=noise_floor,
        looks=looks,
        window="none",
        point_spread=None,
        duration_s=1.0,
    )
