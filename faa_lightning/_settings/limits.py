"""Sizes past which input is refused before any large allocation."""

MAX_PORTS = 8192
MAX_USERS = 1024
# Of the channels once read, as complex64.
MAX_CHANNEL_BYTES = 16 * 2**30
# Wavelengths. The PSLL grid grows with the aperture.
MAX_APERTURE = 128.0
