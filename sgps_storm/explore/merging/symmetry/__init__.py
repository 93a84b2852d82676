"""Finds the symmetries of a program, and maps each state to one that stands for its orbit."""
