"""From messages to aligned, checked spans of data."""
