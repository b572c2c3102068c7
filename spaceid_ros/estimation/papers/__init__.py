"""Two light methods from the papers: recursive and sliding-window least squares."""
