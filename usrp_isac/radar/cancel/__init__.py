"""Cancelling what hides a target: tones, the leak from TX to RX, and static clutter."""
