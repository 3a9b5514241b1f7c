"""Names and thresholds that results share with the physics. This module is light."""

# What can set γ, in the order of `Drive.binding` and of `binding_limit` in stored results.
LIMITS = ("none", "power", "current", "voltage")

# A pattern whose sidelobe region rises further than this above broadside has a null there, not a beam.
# A level relative to that null says how deep it happens to be, and nothing about sidelobes.
BROADSIDE_NULL_DB = 20.0
# A user counts as served from this rate on, in bit/s/Hz. It is an SINR of about −22 dB.
SERVED_RATE = 0.01
