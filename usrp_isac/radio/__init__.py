"""Radios: they move time samples, and know nothing of OFDM."""
