"""Prediction of a recording from a URDF as it stands."""
