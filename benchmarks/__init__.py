"""Measurements behind the figures in docs/. Each module's `rows()` gives (work, measured, goal, whether met)."""

Row = tuple[str, str, str, bool]
