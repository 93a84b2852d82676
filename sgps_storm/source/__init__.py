"""Where a model comes from, and how much of it is explored: a program, arrays, or a model that stormpy has built."""
