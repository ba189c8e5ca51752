"""Several receive antennas: combining their maps, and the azimuth of each path."""
