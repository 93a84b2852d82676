import pytest

from sgps_storm.base.options import Options
from sgps_storm.check.evaluate import Evaluator
from sgps_storm.check.summary import summary
from sgps_storm.language import Unreadable
from sgps_storm.source.loading.load import load
from sgps_storm.source.loading.request import Request


class Checker:
    """Does what `sgps-storm check` does, in this process."""

    def __init__(self, folder, builder):
        self.folder, self.builder, self.warnings = folder, builder, []

    def write(self, name, text):
        path = self.folder / name
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return str(path)

    def all(self, model, *properties, file="model.prism", strategy="auto", **flags):
        options = Options(strategy, builder=self.builder)
        request = Request(model=self.write(file, model), properties=properties, **flags)
        loaded = load(request, options, self.warnings.append)
        evaluators = [Evaluator(loaded.cache, options, warn=self.warnings.append) for _ in loaded.queries]
        values = [
            query.error if isinstance(query, Unreadable) else summary(evaluator, query.formula).values
            for query, evaluator in zip(loaded.queries, evaluators, strict=True)
        ]
        self.states = evaluators[-1].context.stats.states
        return values

    def __call__(self, *arguments, **flags):
        (value,) = self.all(*arguments, **flags)
        return value


@pytest.fixture(params=["auto", "storm"])
def check(tmp_path, request):
    return Checker(tmp_path, request.param)
