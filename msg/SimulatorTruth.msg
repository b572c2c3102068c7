# The simulator's true state, to judge a run by. SI units.
builtin_interfaces/Time stamp

bool holds_target

# From the hand to the grasp point: now, or as the gripper closed on it.
float64 position_error
float64 orientation_error

# How fast each turns.
float64 base_rate
float64 target_rate

float64 target_mass
