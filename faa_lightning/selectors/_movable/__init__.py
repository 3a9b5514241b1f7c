"""`movable`: antennas that take any positions within the aperture."""
