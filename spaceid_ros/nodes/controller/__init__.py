"""The node `spaceid_controller`."""
