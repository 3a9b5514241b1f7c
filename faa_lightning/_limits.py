"""Sizes past which input is refused before any large allocation."""

MAX_PORTS = 8192
MAX_USERS = 1024
# Of the channels once read, as complex64.
MAX_CHANNEL_BYTES = 16 * 2**30
# Wavelengths. The PSLL grid grows with the aperture.
MAX_APERTURE = 128.0
# Of the embedded patterns once read, as complex128.
MAX_PATTERN_BYTES = 16 * 2**30
# Of the text on disk. Parsing takes a few times as much memory.
MAX_TOUCHSTONE_BYTES = 2**30
