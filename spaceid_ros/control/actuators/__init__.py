"""The joints' servos and the thrusters, and the forms in which drivers take commands."""
