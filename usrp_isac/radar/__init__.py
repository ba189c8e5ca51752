"""Radar on arrays: the range-Doppler map, its point-spread function, CFAR and detection."""
