# One rigid body. Arrays are in the order mass, com_x, com_y, com_z, ixx, ixy, ixz, iyy, iyz, izz.

string link

# As in URDF: the centre of mass in the link's frame, and the inertia about it in the link's axes.
# Always physically possible.
geometry_msgs/Inertia inertia

# Row by row, and always finite.
float64[100] covariance

# Whether the data alone fix each value to a tenth of its size.
bool[10] determined

# Whether the data bound it at all. Where not, its covariance only means "very large".
bool[10] bounded
