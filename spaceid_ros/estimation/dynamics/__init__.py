"""The variables, their layout, and the motion that they predict. Nothing here names a component."""
