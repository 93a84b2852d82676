"""Proves how fast the rewards of an endless CTMC can grow, from its program. `proof.py` is the way in."""
