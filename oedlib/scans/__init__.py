"""Measured scans: from a file to attenuations y = -log((counts - dark) / (flat - dark)), and on.

`readers` has one reader a format, `loading` turns what they give into a `Scan`, `virtual` serves
a scan view by view, and `replay` compares the `strategies` on it. `problem` takes a design problem
from a scan, and `protocol` solves it.
"""
