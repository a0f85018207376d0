"""Tables: find the layout, parse the body, and decide which rows and columns are data."""
