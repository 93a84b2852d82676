"""Several objectives on an MDP, by optimising weighted sums of them (Forejt, Kwiatkowska and Parker, 2012).

| file | job |
|---|---|
| `stopping` | The MDP on which each objective is a total reward |
| `totals` | On such an MDP: the optimum of one total reward, and several under one policy |
| `contest` | The part of it in which objectives compete. The rest is solved once |
| `scouting` | Nearly optimal policies from earlier ones, without a proof |
| `weighing` | For some weights: an optimal policy, its value for each objective, and a bound on all policies |
| `averages` | For some weights: the best way to stay in each end component, if there are long-run averages |
| `mixing`, `simplex` | The best mixture of policies under constraints |
| `front` | The corners of the Pareto front |
| `plans` | The policies, back on the model |

An objective to be minimised is negated throughout, so more is always better. The geometry is in rationals.
"""
