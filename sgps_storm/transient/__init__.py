"""Transient analysis on bare arrays: a CTMC's expected reward at a time, or up to it. `solver.py` is the way in."""
