"""Capture, stabilisation and planned manoeuvres."""
