"""Share a dose among all candidates. The problem is convex, so its optimum comes with a bound.

`solver` finds the optimum, `rounding` meets the limits that are not convex, `protocols` has what
practitioners do, and `allocation` is the call and its result.
"""
