"""Linear equations x = Ax + b on bare arrays, solved without subtraction. docs/method.md explains the methods.

equations.py       `solve`: the values or, transposed, the expected visits
long_run.py        long-run averages in bottom components
strategy.py        which method solves a component; strategy.hpp is the kernels' view of it
solver.hpp         takes the strongly connected components in topological order
component.hpp      one component: thinning, and then the core that it leaves
core.hpp           one core: a direct or an iterative method
factors.hpp        LU factors that are kept for further right-hand sides
system.hpp         a component's equations, as all methods read them
interface.hpp      the solver, for the kernels of other parts

direct/            state elimination ("erasure"), which is LU factorisation
  thinning.hpp       the states that add no edges
  dissection.hpp     an order for the others: nested dissection
  fronts.hpp         the multifrontal method, in that order
  dense.hpp          one front: the algorithm of Grassmann, Taksar and Heyman
  _keep.pyx          elimination around states that must stay, on sparse_rows.hpp

iterative/         approximations with proven errors
  iteration.hpp      values by Gauss-Seidel iteration, in the order of drift.hpp
  refinement.hpp     values by iterative refinement, with corrections from cycles.hpp
  visiting.hpp       visits by Gauss-Seidel iteration or by rescaling.hpp, proven by balance.hpp
  levels.hpp         the aggregated chains on which cycles.hpp and rescaling.hpp work
  vectors.hpp        dot products

stepping/          step bounds
  steps.py           `Steps`: one step after another (steps.hpp, means.hpp), or a quicker way to the end
  leaps.py           bounds on what an MDP's remaining steps add
  picks.py           the best choices, by the steps at which they change
  squaring.py        repeated squaring of a small matrix (squaring.hpp)
"""
