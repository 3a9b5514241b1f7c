"""The common protocol and its result files."""
