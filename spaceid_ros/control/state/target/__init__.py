"""The free target: its torque-free motion, and what the camera shows of it."""
