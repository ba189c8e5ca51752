"""A running map: from bursts to published updates, and from those to a window."""
