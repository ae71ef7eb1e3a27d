"""Compare a part with an earlier scan, by subtracting readings and not images.

`reference` predicts any view of a mounted part, `part` knows where its matter lies, and `mounting`
registers the two scans. `sound` is the Gaussian prior of all that may differ in a sound part, such
as its `edges` and the `noise`, and `posterior` has the algebra. `scores` is the matched filter for
a flaw, `changes` fits what it finds, and `examination` runs these in turn. `pairs` checks two scans
against each other, and `comparison` is the call and its result.

`driver` runs the same view by view: `detector` takes a scanner's readings, `progress` keeps the
posterior up to date, and `aiming` chooses the next beam.
"""
