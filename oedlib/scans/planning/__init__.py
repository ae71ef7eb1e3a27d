"""Plans from a recorded scan, which can try any choice of its views.

`virtual` serves a scan view by view. `rehearsal` lists its plans, `judging` measures one, `fitting`
improves one, and `targets` finds how many beams an error needs. `planner` is the call, and
`protocol` its result. `pictured` simulates a scan from an image, for those who have none.
`problem` takes a Gaussian design problem from a scan.
`replay` compares `strategies` that see only the views that they ask for.
"""
