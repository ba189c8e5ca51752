"""Whole experiments, built from the layers above."""
