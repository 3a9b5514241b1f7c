"""PSLL-CGA and PSLL-IGA: offline searches for the M ports with the lowest sidelobes."""
