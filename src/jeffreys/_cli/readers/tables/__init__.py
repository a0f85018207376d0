"""Tables: find the layout, parse the body, and decide which columns are counts.

Everything that is left out is announced.
"""
