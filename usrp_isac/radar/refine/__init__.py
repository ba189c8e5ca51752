"""Measuring a detected path: its position between cells, its level, and their standard errors."""
