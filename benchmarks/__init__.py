"""The measurements behind the manual's tables. `python -m benchmarks` remakes them.

A table is a function that yields its heading and then its rows.
"""
