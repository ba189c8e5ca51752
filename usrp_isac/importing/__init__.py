"""Matching another tool's recording to the samples that were sent."""
