"""The supervisor, which compares what was commanded with what the sensors show."""
