"""Figures on the caller's matplotlib axes. Each function returns the axes, and writes no file."""

from usrp_isac.plot.constellations import constellation
from usrp_isac.plot.profiles import range_doppler_map, range_profile, velocity_profile

__all__ = ["constellation", "range_doppler_map", "range_profile", "velocity_profile"]
