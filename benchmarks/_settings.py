"""The fixed settings that several benchmarks share."""

THETA = 0.999
STRICT = {"test": "analytic", "theta": THETA}
