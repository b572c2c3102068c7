"""The weights of the readings, the process noise and the tolerances, and their tuning."""
