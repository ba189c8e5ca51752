"""Synchronisation: the timing, the carrier offset and the clock offset between two radios."""
