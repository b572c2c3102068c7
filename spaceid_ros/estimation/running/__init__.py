"""How the estimator runs: the tracker, the jobs, their scheduler, and the fit of a whole recording."""
