"""What devices are declared with."""
