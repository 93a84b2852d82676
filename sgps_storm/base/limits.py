"""Limits that turn a hopeless job into a quick refusal."""

from dataclasses import dataclass

from sgps_storm.base.errors import LimitError


@dataclass(frozen=True, kw_only=True)
class Limits:
    """Limits on the size and time of a check.

    Past any of these, a check raises `LimitError`. The command has a flag `--max-NAME` for each.
    """

    formula_size: int = 100_000
    """Operators and atoms in a property, counted after step bounds inside LTL are unrolled."""
    formula_depth: int = 200
    """Levels of nesting in a property, as it is written."""
    automaton_states: int = 100_000
    """States of the property's automaton."""
    product_states: int = 1_000_000_000
    """States of the product of the model and that automaton."""
    unbounded_states: int = 30_000_000
    """States of a model in which a variable without a range is still growing."""
    translation_seconds: float = 60.0
    """Seconds for translating a formula into its automaton."""

    def exceeded(self, name: str, subject: str) -> LimitError:
        """The error that says `subject` has passed the limit `name`, and how to raise it."""
        flag = "--max-" + name.replace("_", "-")
        remedy = f"Raise it with {flag}, or with Limits({name}=...)."
        return LimitError(f"{subject} is past the limit {name}={getattr(self, name)}. {remedy}", limit=name)
