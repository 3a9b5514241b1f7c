"""IA-ZPA: port features, the CNN scorer, and the checkerboard-impedance projection."""
