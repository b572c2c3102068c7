"""Reading and writing: settings, URDFs, bags, saved state and reports."""
