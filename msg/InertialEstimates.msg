# The stamp of the newest sample used (zero before any), and the base link.
std_msgs/Header header

uint8 NO_EXCITATION=0  # The motion so far says nothing: the values are still the first guess.
uint8 OK=1
uint8 MISFIT=2  # The data contradict the model. Do not act on the values.
uint8 status

# Why the status is MISFIT.
string[] causes

# Each identified link, in its own frame.
BodyEstimate[] bodies

# The whole robot as one rigid body, joints locked as at the last sample, in the base link's frame.
BodyEstimate system

# Of the combinations that the data determine, each scaled by its size.
float64 condition_number

# The rms residual over the noise. Near 1 where the model fits.
float64 normalised_residual

ExtraEstimate[] extras
