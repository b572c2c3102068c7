"""The joint limits, the clearance, and the step that keeps both."""
