"""The text of a PRISM or JANI program, with all that is needed to read it again."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from sgps_storm.base.errors import UnsupportedError
from sgps_storm.base.records import value_record
from sgps_storm.language.programs.tree import Program
from sgps_storm.language.reader import Dialect

if TYPE_CHECKING:
    from sgps_storm.language.programs.jani import JaniFile


@value_record
class ProgramText:
    text: str
    where: str
    """What messages call it."""
    is_jani: bool
    is_printed: bool = False
    """Whether Storm has printed it. For PRISM, the fields below then have what the print leaves out."""
    reward_names: tuple[str, ...] = ()
    actions: tuple[str, ...] = ()
    """In the order of Storm's numbers for them."""

    def substituted(self, program: Program) -> list[str]:
        """The constants of its program whose values Storm may have written into the expressions that read them."""
        return [name for name, each in program.constants.items() if self.is_printed and each.value is not None]

    def jani(self) -> "JaniFile":
        from sgps_storm.language.programs.jani import JaniFile

        return JaniFile(self.text, self.where, printed=self.is_printed)

    def prism(self, dialect: Dialect | None = None, warn: Callable[[str], None] | None = None) -> Program:
        from sgps_storm.language.programs.prism import read_prism

        if not self.is_printed:
            return read_prism(self.text, self.where, dialect, warn)
        program = read_prism(self.text, self.where, "storm", printed=True)
        if len(set(self.reward_names)) != len(program.rewards):
            raise UnsupportedError(f"{self.where}: several reward structures have no name.")
        program.rewards = dict(zip(self.reward_names, program.rewards.values(), strict=True))
        ranks = {action: rank for rank, action in enumerate(self.actions, 1)}
        program.synchronisations.sort(key=lambda move: ranks.get(move.action, 0))
        return program
