"""Radar on arrays: the range-Doppler map, cancellation, CFAR, detection, azimuth and tracking."""
