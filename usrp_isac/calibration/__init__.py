"""Measuring a radio's own delay, its band response, and the phases between its channels."""
