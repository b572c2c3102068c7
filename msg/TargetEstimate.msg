# What the free target's motion has shown of its mass. The header's frame is the link that will hold it. SI units.
std_msgs/Header header

# The gripper is closing or has closed, so this is the prior for what is held.
bool at_grasp

# The centre of mass, and its covariance by rows.
geometry_msgs/Point centre
float64[9] centre_covariance

# ixx, ixy, ixz, iyy, iyz and izz about that centre, each over ixx + iyy + izz, and their covariance by rows.
float64[6] shape
float64[36] shape_covariance
