"""Plans from a recorded scan, which can try any choice of its views.

`virtual` serves a scan view by view. `rehearsal` measures a plan on it, `fitting` improves one, and
`planner` is the call and `protocol` its result.
`problem` takes a Gaussian design problem from a scan.
`replay` compares `strategies` that see only the views that they ask for.
"""
