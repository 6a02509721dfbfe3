"""Tables to records of node, time and values: one module for each layout."""
