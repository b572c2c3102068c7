"""What is made of a fit: the estimate, its error bars and budget, and the saved state."""
