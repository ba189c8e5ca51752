"""Following movers from dwell to dwell."""
