"""One file for each row of the planner's table. It has a function for each goal that the row lists.

| goal | function | gives |
|---|---|---|
| `VALUE` | `value(task)` | An `Estimate` for the task's states; or it raises `GivenUp`, for the next attempt |
| `REDUCE` | `reduce(task, keep)` | A `Reduced` model, whose roots have the values of the task's states |
| `POLICY` | `policy(task)` | An optimal policy, as a `Controller` |
| `DERIVE` | `derive(task, weights, sensitivities)` | The value, after it has added up how that depends on each number |
| `EXPLAIN` | none | `explain/` works on the task's model, or on an MDP the chain of its policy |
"""
