"""Keeps the program that `load` has read last, so that a loop over its constants reads and explores it once."""

from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache

from sgps_storm.base.options import Options
from sgps_storm.language.programs.text import ProgramText
from sgps_storm.source.cache import Cache, Warn
from sgps_storm.source.curves import Curves
from sgps_storm.source.loading.constants import Value
from sgps_storm.source.loading.load import Loader
from sgps_storm.source.loading.request import Request, file_text

_KEPT_CHARACTERS, _KEPT_STATES = 1 << 22, 1 << 21
"""Of a program and of its graphs. They stay in memory when the caller has dropped every model."""


def cache_for(request: Request, values: Mapping[str, Value], warn: Warn) -> Cache:
    """The model with these constants. Its file is read each time, so a change to that is never missed."""
    text = request.text or file_text(request.model)
    if text is None or len(text.text) > _KEPT_CHARACTERS:
        return Cache(Loader(replace(request, text=text), Options(), warn).source(values), curves=Curves())
    return _recent(request, text).cache_for(values, warn)


class _Program:
    def __init__(self, request: Request, text: ProgramText) -> None:
        self._warnings: list[str] = []
        self._loader = Loader(replace(request, text=text), Options(), self._warnings.append, _KEPT_STATES)
        self._values: Mapping[str, Value] | None = None

    def cache_for(self, values: Mapping[str, Value], warn: Warn) -> Cache:
        for warning in self._warnings:
            warn(warning)
        source, is_again, self._values = self._loader.source(values), values == self._values, values
        # The same model a second time is no sign of a loop.
        return Cache(source, None if is_again else self._loader.graphs_for(source), curves=Curves())


_recent = lru_cache(maxsize=1)(_Program)
