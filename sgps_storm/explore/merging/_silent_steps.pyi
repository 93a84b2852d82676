from collections.abc import Sequence

from sgps_storm.explore.compiled import Compiled
from sgps_storm.explore.merging.cone import Cone

def silent_steps(
    actions: Compiled,
    atoms: Sequence[int],
    is_plain: Sequence[bool],
    flags: Sequence[int],
    passes: bool,
    cone: Cone | None,
    confluence: object,
) -> object:
    """A capsule with the `StateMap`. `actions` has no rates, and `confluence` is another such capsule, or None."""
