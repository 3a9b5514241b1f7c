"""Rules that turn a channel into a port mask."""
