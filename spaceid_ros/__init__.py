"""Identify the mass properties of a free-floating space robot and of what it holds."""
