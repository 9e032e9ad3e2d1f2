"""The measurement table, its units, and the readers that fill it."""
