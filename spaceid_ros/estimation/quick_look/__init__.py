"""A rough, linear look at the data that needs no first guess, and the search for slips of convention."""
