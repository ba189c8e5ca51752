"""Figures on the caller's matplotlib axes. Each function returns the axes, and writes no file."""

from usrp_isac.plot.azimuth import plan_position, plan_view, range_azimuth_map
from usrp_isac.plot.constellations import constellation
from usrp_isac.plot.profiles import range_doppler_map, range_profile, velocity_profile
from usrp_isac.plot.tracking import tracks

__all__ = [
    "constellation",
    "plan_position",
    "plan_view",
    "range_azimuth_map",
    "range_doppler_map",
    "range_profile",
    "tracks",
    "velocity_profile",
]
