"""Queries with bounds on rewards.

meters.py       what a bound counts on each edge, and its ends, in whole units
problem.py      a query with one such bound, as arrays; and what its values tend to
curve.py        its values at any budget, with bounds
spending.py     an optimal policy for it, which counts the budget down
counting.py     a question on the model with counters, for all other queries
time_change.py  a bound on a CTMC's state reward, as one on time
"""
