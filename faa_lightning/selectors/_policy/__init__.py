"""The policy that chooses one port after another: its steps, features, network and decoding."""
