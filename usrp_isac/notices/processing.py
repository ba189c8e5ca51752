"""Warnings of the processor: of the frames, of what was cancelled from them, and of their map."""
