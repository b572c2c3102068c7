"""Where recordings come from: bags and tables."""
