"""How much it takes to believe something of the data. Every test in the estimator takes its level from here."""

NEGLIGIBLE = 0.25  # log likelihood: a search that gains less is within a sigma of its end
LIKELY = 3.0  # log likelihood, or odds of 20: enough to widen the error bars, which is harmless if it was chance
CERTAIN = 12.0  # log likelihood, or odds of 10⁵: enough to blame the model, or to add a part to it
CLEAR = 4.0  # sigmas, which chance gives once in 15,000 tries
