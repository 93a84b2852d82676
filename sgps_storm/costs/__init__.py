"""Budgets, on bare arrays whose edges have whole costs. docs/costs.md explains the methods.

amounts.py     whole numbers of 128 bits, for the kernels (amounts.hpp)
equations.py   the equations of one level: with a given budget left, only the free edges join unknown values
cycles.py      solves them where those edges form cycles; sweep.hpp does where they form none
levels.py      `Levels`: the values for one budget after another (levels.hpp)
unfolding.py   the product of a model and counters of what a run has spent (unfolding.hpp)
"""
