"""How much it takes to believe something of the data. Every test in the estimator takes its level from here."""

NEGLIGIBLE = 0.25  # log likelihood: a search that gains less is within a sigma of its end
LIKELY = 3.0  # log likelihood, or odds of 20: enough to widen the error bars, which is harmless if it was chance
CERTAIN = 12.0  # log likelihood, or odds of 10⁵: enough to blame the model, or to add a part to it
CLEAR = 4.0  # sigmas, which chance gives once in 15,000 tries
BEYOND_CHANCE = 4.5  # sigmas, which chance gives once in 150,000 tries: enough for a test that each interval repeats
OUTLIER = 5.5  # sigmas of a residual's length, which good readings of three axes reach once in a million
ABOVE_NOISE = 2.0  # times the noise: a signal or a residual that is smaller may be that noise, badly estimated
MISFIT_NOISES = 3.0  # times the noise, which a residual must exceed to be a misfit of a model that has no tolerances
FEWEST_READINGS = 10  # for a median or a scatter to mean anything
DETERMINED = 0.1  # a value's sigma over its size
NUMERICAL = 1e-5  # of a value's size: the error that integration can leave in it, however clean the data
VAGUE = 1e4  # times a value's usual size: a prior sigma that says nothing, yet keeps the arithmetic finite
