"""What the readings say about the image.

`posterior` has the mean and the covariance under a Gaussian prior, and `large` the mean from very
many readings. `variation` has the edge-preserving solver.
"""
