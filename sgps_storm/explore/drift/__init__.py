"""Proves from a program how fast its rewards can grow (`proof.py`), or that it is endless (`pumping.py`)."""
