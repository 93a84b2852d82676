"""The warm process of a sweep: it answers one check after another, and keeps the model of the last."""

import argparse
import gc
import os
import sys
from contextlib import suppress
from typing import Any

from sgps_storm.base import progress
from sgps_storm.base.children import Channel, Ended
from sgps_storm.base.errors import OutOfMemory, SgpsError
from sgps_storm.cli import check, printing
from sgps_storm.cli.evaluators import evaluator_for
from sgps_storm.cli.options import options_of, request_of
from sgps_storm.language import Unreadable
from sgps_storm.source.loading.constants import parse_constants
from sgps_storm.source.loading.load import Loader
from sgps_storm.source.program import ProgramSource
from sgps_storm.sweep.job import CHECK, Order, Reply
from sgps_storm.sweep.sparing import sparingly


class Server:
    def __init__(self) -> None:
        self._parser = argparse.ArgumentParser(prog="sgps-storm check")
        check.add_arguments(self._parser)
        self._family: str | None = None
        self._loader: Loader | None = None
        self._warnings: list[str] = []
        self._warnings_of_file = 0
        self._has_explored = False

    def reply(self, order: Order) -> Reply:
        assert order.point
        if order.point.family != self._family:
            self._forget()
        self._family, may_share = order.point.family, self._has_explored
        try:
            output = self._output(self._parser.parse_args(order.arguments[len(CHECK) :]))
        except MemoryError:
            return Reply.of_failure(OutOfMemory("out of memory."))
        except SgpsError as error:
            failure = Reply.of_failure(error)
        else:
            return Reply(0, "\n".join(f"warning: {each}" for each in dict.fromkeys(self._warnings)), output)
        if not may_share:
            return failure
        # A shared graph can hold states that this check alone never reaches, and the fault may lie there.
        self._forget()
        return self.reply(order)

    def _forget(self) -> None:
        if self._loader:
            self._loader, self._has_explored = None, False
            gc.collect()

    def _output(self, arguments: argparse.Namespace) -> dict[str, Any]:
        request, options, warn = request_of(arguments), options_of(arguments), self._warnings.append
        if self._loader is None:
            self._warnings.clear()
            self._loader = Loader(request, options, warn)
            self._warnings_of_file = len(self._warnings)
        del self._warnings[self._warnings_of_file :]
        self._loader.request, self._loader.options = request, options
        loaded = self._loader.load(parse_constants(request.constants))
        results: list[printing.Record] = []
        source = loaded.cache.source
        shaping = source.compiled.shaping if isinstance(source, ProgramSource) and not source.storm_builds else None
        self._has_explored = shaping is not None
        for query in loaded.queries:
            if isinstance(query, Unreadable):
                raise query.error
            evaluator = evaluator_for(loaded, arguments, options, warn=warn)
            fields, _, _ = check.answer_of(evaluator, query.formula, False)
            results.append(printing.record(query, evaluator.context.stats, **fields))
        output = {"results": results, "parameters": list(source.parameters)}
        return output if shaping is None else output | {"shaping": shaping}


def serve() -> None:
    channel, server = Channel(*map(int, sys.argv[1:])), Server()
    progress.listen_to_bounds(channel.send)
    gc.freeze()
    # A model in a cycle of references would otherwise stay for many jobs.
    collect = sparingly(gc.collect)
    with suppress(Ended):
        channel.send(Reply(0, "", {}))
        while True:
            order, folder = channel.receive()
            os.chdir(folder)
            channel.send(server.reply(order))
            collect()
