"""The node `spaceid_estimator`."""
