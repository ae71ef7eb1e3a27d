"""Choosing beams: the paper's Algorithms 1 to 3 are all the loop in `experiment`.

`planning` runs that loop with no data, `exchange` improves a whole design, and `protocols` has the
designs that need no search. `state` is all that an experiment knows, and `storage` its file.
"""
