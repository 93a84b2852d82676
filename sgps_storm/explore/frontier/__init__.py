"""Explores only chosen states of a program, and leaves the others as a frontier."""
