"""Compare a part with an earlier scan, by subtracting readings and not images.

`reference` predicts any view of a part that was turned and shifted, and `part` knows where its
matter lies. `mounting` finds the turn and the shift, `difference` what the prediction leaves, and
`evidence` where that points. `changes` fits what is found, and `examination` runs these in turn.
`pairs` checks two scans against each other, and `comparison` is the call and its result.

`driver` runs the same view by view: `detector` takes a scanner's readings, `progress` keeps the
evidence up to date, and `aiming` chooses the next beam.
"""
