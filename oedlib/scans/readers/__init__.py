"""One reader a format. Those for scans all give a `Raw` record, and correct nothing.

`formats` picks the reader. A folder's files are sorted into `series`, and `scanners` reads the
`settings` beside them. `keys` lists those that change the geometry.
`tables` reads the lists of angles that `text` finds, and `masks` reads pictures of regions.
"""
