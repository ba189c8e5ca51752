"""Captures on disk: our SigMF format, with its writer and its reader."""
