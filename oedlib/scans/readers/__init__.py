"""One reader a format. Those for scans all give a `Raw` record, and correct nothing.

`formats` picks the reader. `tables` reads lists of angles, and `masks` pictures of regions.
"""
