from sgps_storm.base.arrays import States
from sgps_storm.graph.components import Components

def spread_greatest(components: Components, numbers: States) -> None:
    """Overwrite the number of each state with the greatest of those that it can reach, itself included."""
