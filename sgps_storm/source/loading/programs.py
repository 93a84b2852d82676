"""From a PRISM or JANI file and the values of its constants to a compiled program."""

from collections.abc import Callable, Mapping, Sequence

from sgps_storm.base.collector import uncollected
from sgps_storm.base.errors import InputError
from sgps_storm.base.limits import Limits
from sgps_storm.explore.compiled import Compiled, missing
from sgps_storm.explore.table import Table
from sgps_storm.language import Dialect, Property, Unreadable
from sgps_storm.language.programs.text import ProgramText
from sgps_storm.language.programs.tree import Program
from sgps_storm.language.syntax import Name, Node
from sgps_storm.language.writing import literal
from sgps_storm.source.loading.constants import Value, typed


class ProgramFile:
    """A file with a program. It is read once, however many values its constants are given."""

    def __init__(self, text: ProgramText, dialect: Dialect | None, warn: Callable[[str], None]) -> None:
        self._last: tuple[Compiled, list[Property | Unreadable]] | None = None
        """What was compiled last. Only copies are handed out, since properties add to a table."""
        with uncollected():
            self._jani = text.jani() if text.is_jani else None
            self.header: Program = self._jani.header if self._jani else text.prism(dialect, warn)
        self._substituted = text.substituted(self.header)

    def compiled(
        self, values: Mapping[str, Value], exact: bool, limits: Limits
    ) -> tuple[Compiled, list[Property | Unreadable]]:
        """Also the properties that the file holds. Values for other names than its constants are ignored."""
        for name in (name for name in self._substituted if name in values):
            raise InputError(
                f"The constant {name} cannot change, as stormpy has already put its value into {self.header.where}. "
                "Give the model's file or text, or a program in which the constant is undefined."
            )
        constants = self.header.constants
        given = {name: typed(name, str(each.type), values) for name, each in constants.items() if name in values}
        with uncollected():
            if self._jani:
                _check_bounds(self._jani.bounds, Table(self.header, given, exact))
            last = self._last
            if not (last and last[0].exact == exact and (compiled := last[0].under(given))):
                self._last = last = self._compiled(given, exact, limits)
                compiled = last[0].under(given)
                assert compiled is not None
            return compiled, last[1]

    def _compiled(
        self, given: Mapping[str, Value], exact: bool, limits: Limits
    ) -> tuple[Compiled, list[Property | Unreadable]]:
        if self._jani is None:
            return Compiled(self.header, given, exact), []
        from sgps_storm.language.programs.jani_properties import jani_properties

        table = Table(self.header, given, exact)

        def value_of(node: Node) -> Value:
            table.pinned |= table.uses[table.entry(node)]
            if unset := table.unset_in(table.needed):
                raise missing(unset, self.header.where)
            return table.constant(node)

        program, scope = self._jani.read(value_of)
        embedded = jani_properties(self._jani, program, scope, limits)
        return Compiled(program, given, exact, pinned=table.pinned), embedded


def _check_bounds(bounds: Mapping[str, Sequence[Node | None]], table: Table) -> None:
    """Refuses a constant whose value lies outside its bounded type. One without a value may well be unused."""
    program = table.program
    for name, ends in ((name, ends) for name, ends in bounds.items() if any(ends)):
        place = program.constants[name].place
        try:
            value, low, high = (
                None if node is None else table.values[table.entry(node, "double")] for node in (Name(name), *ends)
            )
        except InputError as error:
            raise program.error(place, str(error)) from None
        if value is not None and not (value if low is None else low) <= value <= (value if high is None else high):
            number, *limits = ("" if each is None else literal(each).strip("()") for each in (value, low, high))
            raise program.error(place, f"its value {number} lies outside its bounds {'..'.join(limits)}.")
