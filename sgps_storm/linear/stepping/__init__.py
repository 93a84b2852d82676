"""Step-bounded values: x = Ax + b is applied a given number of times."""
