"""Meeting a tumbling target: the path, its rehearsal, and keeping clear before and after."""
