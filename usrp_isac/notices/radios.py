"""Warnings of a radio: of its settings, and of what it sent or heard."""
