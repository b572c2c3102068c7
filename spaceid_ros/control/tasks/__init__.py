"""The parts of which goals are made. Each turns the state into a demand, or ends with an outcome."""
