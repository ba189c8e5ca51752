"""Warnings of another tool's recording, and of how it matches what was sent."""
