"""Every constant of the priors, the images and the plans that was fitted to data, with its reason.

Each group names the benchmark that measures it. Limits on time and memory stay beside their code,
and so do the thresholds by which the calibration recognises a fault in a file.
"""

# The image of `reconstruct`: set on phantoms, by benchmarks/defaults.py.
USUAL_PIXELS = {2: 64, 3: 32}  # a side, of a slice and of a volume
SMOOTHING = 0.6  # the weight of the total variation, as a share of the errors' pull on a pixel
PIXEL_ERROR = 0.1  # what pixels cannot represent, as a share of what one adds to a reading

# Its error bars, whose formula is in scans/errorbars.py: fitted to cover edges and flat parts alike
# on the tuning cases of benchmarks/bars.py.
BARS_CHANGE = 4.2  # of the change without some directions
MOST_INSTABILITY = 0.18  # beyond which the folds, with few directions left, overstate the error
BARS_SLOPE = 0.1  # of the squared step to the next pixel: an edge is a third of a pixel off...
BARS_LOOSE_SLOPE = 10.0  # ...and farther in an image that the views hold loosely
BARS_PIXELS = 192  # a side, on which those two were fitted
BARS_GREY = 1.4  # of the greyness between edges that have run together
BARS_DETAIL = 0.2  # of the flattened detail
TEXTURE = 0.005  # of the local attenuation: detail that is too fine to leave any misfit
GREY_REACH = 1 / 12  # of the grid's side, within which two levels count as neighbours
DETAIL_BLUR = 1 / 32  # of the grid's side: a misfit shows where detail is, not the very pixel
RESTORING_STEPS = 8  # of least squares on the misfit; more would bring back mostly noise
JUDGED_GAP = 22.5  # degrees between views, up to which the folds show what is missing
BARS_MOVED = 0.04  # of the squared top level, where a pixel was seen from one direction
BARS_LEVEL = 0.12  # the same, if the beams left all of the object out

# Directions: set on the tuning cases of benchmarks/oriented.py. Each pair is a ramp of trust.
GAP_POWER = 3.0  # of the sharpness, in the cost of a direction that lies far from every view
CLEAR_RATIO = 1.15, 1.32  # of the sharpest view to the dullest, before which nothing is known
BUSY_HUMPS = 1.7, 1.9  # in a view. With fewer, even views already leave little error...
STARK_RATIO = 7.0, 10.0  # ...unless that ratio is as large as this
STRETCH = 2.0  # a few views miss the peak of the sharpness, so its logarithm is stretched...
MOST_STRETCHED = 1.5  # ...but to no larger a range than this...
PEAK_SEEN = 8, 12  # ...and less and less from so many views on, since they have met the peak
WIDEST_GAP = 25.0  # degrees from the nearest view. With more, as from three, it is not guessed

# Fitting a plan: the same cases. Tables are by the number of axes, for a slice and a volume.
CLEAR_GAIN = 0.03  # a plan that lowers the held-out error by less is not worth its uneven angles
STARTS = {2: 12, 3: 4}  # of a simple protocol that are tried first
MOST_MOVES = {2: 20, 3: 12}  # of single beams; more fit the coarse pixels, and not the object
SLIDE = 0.25  # of a narrow beam's width, off its aim; farther gained less on the tuning scans
OTHER_SIDE = 0.01  # degrees added for the other half turn: over angles' jitter, under any step
MOVES = 0.1, 0.22, 0.45  # of the even step, by which a beam is turned to either side
BUNCHINGS = 0.3, 0.6, 1  # powers of the sharpness, from which the first plans are placed
WORTHWHILE = 0.01  # moving ends when a pass over the beams has not gained this share

# Gaussian priors for a scan: set on phantoms. Lengths are shares of the grid's side.
MODEL_ERROR = 0.01  # of the peak reading: what pixels cannot represent is treated as noise
VOLUME_ERROR = 1.6  # the same, times the voxels across: a volume has one ray for each detector
SMOOTH_ERROR = 0.05  # the same, for the detail that a smooth prior lacks
LIKE_NOISE = 0.02  # the same, for all the noise of an image whose scanner is not known
BLIND_LENGTH = 0.2  # where the outline is not known, and so is part of what varies
INSIDE_LENGTH = 0.05  # where it is known, and only the inside varies
SMOOTH_LENGTH = {2: 0.05, 3: 0.1}  # of a smooth prior, which must keep a volume's modes few
AIR_STD = 0.02  # outside the outline, as a share of that inside

# `Materials`: one rule for every scan, set on the cases of benchmarks/materials.py.
LEVELS = 16  # evenly spaced from air to the top level
LEVEL_WIDTH = 0.04  # of the top level, so that neighbouring levels just meet
LEARNT = 0.8  # of the levels' weights follows the histogram; the rest is even
ABOVE_TOP = 0.01  # the weight of one broad level for what is denser still
TOP_PERCENTILE = 99.5  # of the object, which is the top level
STEP_SCALE = 0.8  # the Laplace scale of a difference, as a share of the edges' height
PULL = 4.0  # towards the propagated mean, for edges as high as the top level
VARIATION = 0.4  # the Laplace scale of total variation, as a share of the densest rays' mean level
ENOUGH_VIEWS = 4  # with fewer, the first image is a smear, and its histogram counts for less
SHARP_EDGE = 0.4  # the height of the edges until there are enough views
WIDENING = 38.3  # of its `std`, in a regression on the next three, each to this power:
WIDENING_POWERS = 0.27, 0.88, -0.1  # how far the last step moved, the texture, and the views

# A tolerance: if each step in modes moves the scores by a share q of the step before, q / (1 - q)
# steps are still to come. tests/fast/test_tolerance.py holds these on random set-ups.
STEPS_TO_COME = {"A": 1.5, "D": 2.0}  # information settles more slowly than the error

# The prior of sound parts: set on the tuning cases of benchmarks/rescans.py, and simulated parts.
PLAY = 0.008  # of the part's width: how far a sound part's edges may stray, unless the user says
KNOTS_ACROSS = {2: 17, 3: 6}  # the part, of the fields that move its edges
FAINTEST_EDGE = 0.03  # of the matter's attenuation, from one pixel to the next
DRIFT = 0.01  # of a view's attenuation, as the tube's spectrum drifts
HAZE = 0.002  # of the peak reading, in each cosine across a view
LEAST_CONTRAST = 0.02  # of the matter's attenuation: the error of a contrast that no view lowers
VOID_CONTRAST = 0.9  # of the picture's attenuation, since beam hardening fills voids a little
# Its own error, which counts as noise.
EDGE_ERROR = 0.3  # pixels, by which the sharp part of a predicted edge is off
EDGE_LENGTH = 3.0  # pixels along an edge in an image, which share their error
BEND_ERROR = 0.2  # of the second difference between views: what interpolating them leaves
MOVE_ERROR = 0.5  # of the sharp part of a fitted move
CLIMB_ERROR = 0.5  # of the correction for a cone's rays that were not recorded
SHAPE_ERROR = 0.3  # of a large change's footprint: how far its real shape may be from an ellipse
SAME_EDGE = 12.0  # degrees within which two views graze the same stretch of an edge
MOST_SCATTER = 1.5  # times the model's, by which scores may be found to scatter
# Where it ends, and the views are of another part.
TUBE_GAIN = 1.12  # times the attenuation, beyond which no tube drifts...
SPECTRUM_GAIN = 3.0  # ...and no other voltage goes
MOST_CHANGED = 0.35  # of the matter
ROUGH = 2.0  # times the deviation of a sound part's readings

# Aiming a `Rescan`: the same cases.
SUSPICION = 3.0  # what confirming a void is worth, beside clearing all that is in doubt
MOST_NEEDED = 16.0  # of squared score, which settles a place one way or the other
WIDE_ENOUGH = 0.85  # of the best gain for the dose, from which a wider beam wins, to save time
SAME_DIRECTION = 0.3  # of a beam's gain, which is lost if it repeats the direction of one of...
RECENT_BEAMS = 4  # ...this many beams before it
