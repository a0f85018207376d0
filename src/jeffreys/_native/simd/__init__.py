"""Vector types for each instruction set, and the check of what this CPU runs."""
