"""One reader a format of scans. Each gives a `Raw` record, and corrects nothing.

`formats` picks the reader. A folder's files are sorted into `series`, and `scanners` reads the
`settings` beside them. `keys` refuses a geometry that cannot be modelled.
"""
