"""Checks of a set-up, before anything is sent."""
