"""Planning of the motions that identify a robot best."""
