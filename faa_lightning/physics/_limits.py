"""What can set γ, in the order of `Drive.binding` and of `binding_limit` in stored results."""

LIMITS = ("none", "power", "current", "voltage")
