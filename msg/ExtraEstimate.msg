# Something else that the fit found, such as a sensor's delay or a thruster's gain. SI units.

string name
float64 value
float64 sigma
