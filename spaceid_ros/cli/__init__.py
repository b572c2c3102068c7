"""The `spaceid` command."""
