"""The closed loop of a capture, simulated."""
