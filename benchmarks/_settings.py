"""The fixed settings that several benchmarks share."""

THETA = 0.999
# The README's example, and its headlines on speed, size and false links.
ROBUST = {"test": "analytic", "robust": True}
STRICT = {"test": "analytic", "theta": THETA}
