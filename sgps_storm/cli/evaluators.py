"""Makes the evaluator for one of a command's properties."""

import argparse

from sgps_storm.base.options import Options
from sgps_storm.check.evaluate import Evaluator
from sgps_storm.cli import failures
from sgps_storm.source.cache import Warn
from sgps_storm.source.explored import Needs
from sgps_storm.source.loading.load import Loaded


def evaluator_for(
    loaded: Loaded,
    arguments: argparse.Namespace,
    options: Options,
    needs: Needs | None = None,
    warn: Warn = failures.warn,
) -> Evaluator:
    """The first one bears the time of the work that all share."""
    evaluator = Evaluator(loaded.cache, options, warn=warn, needs=needs)
    evaluator.context.stats.seconds.update(loaded.seconds)
    loaded.seconds.clear()
    evaluator.context.tell = (lambda line: failures.say(f"plan: {line}")) if arguments.verbose else None
    return evaluator
