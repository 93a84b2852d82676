"""Markov automata on bare arrays: erasure of the states that take no time, and optimal values at a time."""
