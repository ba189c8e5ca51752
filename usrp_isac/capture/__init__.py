"""Captures on disk: the SigMF writer and reader, and the import of other tools' recordings."""
