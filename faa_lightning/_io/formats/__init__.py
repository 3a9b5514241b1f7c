"""Numeric variables in NumPy, MATLAB, HDF5 and PyTorch files, and networks in Touchstone files."""
