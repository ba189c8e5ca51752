"""Estimators on arrays: SNR, tones, timing, carrier frequency offset and the static channel."""
