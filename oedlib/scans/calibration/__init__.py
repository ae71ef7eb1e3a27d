"""From what a file holds to attenuations and a geometry that explains them, for every format.

`orientation` and `frames` say which axis and which row is which. `readings` takes the logarithm
with the `flats`, and leaves out the `defects` that the `levels` of the values show. `geometry`
settles the `axis` and the sense of rotation, by the `evidence` of a coarse `fit`. `narrow` serves a
scan that holds only a plan's beams.
"""
