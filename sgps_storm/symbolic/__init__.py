"""The bisimulation quotient of a program, found on decision diagrams without listing a state."""
