"""Probabilistic constellation shaping: its metrics, its design, and the codebook file."""
