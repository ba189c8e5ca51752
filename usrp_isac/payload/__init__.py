"""Carrying a file in the frames: sending it, and decoding it from a recording."""
