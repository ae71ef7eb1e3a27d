"""Measured scans: from a file to a plan, and from the planned views to an image.

`loading` hands a file to one of the `readers`, applies the `calibration`, and returns a `scan`.
`planning` chooses views from it, and `reconstruction` makes the image. `phantoms` simulates scans,
`rescan` compares two of them, and `figures` draws them. Only the command imports from this folder.
"""
