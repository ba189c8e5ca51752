"""Estimators of the SNR, the noise floor, spectra, paths and the static channel.

They work on arrays and frames, and know nothing of options or files. `sync` holds the estimators
of timing and clocks.
"""
