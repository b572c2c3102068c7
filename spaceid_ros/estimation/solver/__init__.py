"""The numerical core: multiple shooting, a square-root smoother and an optimiser. It names no sensor."""
