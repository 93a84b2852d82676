"""One measurement, in a process of its own. The argument is a request in JSON, and the answer is printed in JSON.

This file travels to the workers beside `model.prism`, so it imports nothing from bench/.
"""

import fcntl
import json
import os
import platform
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from fractions import Fraction
from pathlib import Path
from typing import Any

import stormpy

Request = dict[str, Any]
Answer = dict[str, Any]

_WARM_UP_MODEL = """@type: DTMC
@parameters

@reward_models

@nr_states
2
@nr_choices
2
@model
state 0 init
\taction 0
\t\t0 : 0.5
\t\t1 : 0.5
state 1 end
\taction 0
\t\t1 : 1
"""


@contextmanager
def timed(seconds: dict[str, float], phase: str) -> Iterator[None]:
    start = time.perf_counter()
    yield
    seconds[phase] = time.perf_counter() - start


@contextmanager
def scratch_file() -> Iterator[str]:
    """A file in the working folder that has no name, so a job that is stopped leaves nothing behind."""
    from tempfile import TemporaryFile

    with TemporaryFile(dir=".") as file:
        yield f"/proc/{os.getpid()}/fd/{file.fileno()}"


def build(request: Request, exact: bool) -> Any:
    """The whole model, with just the labels that its formulas use: Storm's DRN parser is slow on labels."""
    program = stormpy.parse_prism_program("model.prism", prism_compatibility=True)
    if request["constants"]:
        program = stormpy.instantiate_constants(program, request["constants"])[0]
    # Storm builds the labels that properties name, and cuts no states off for a property of this form.
    mentions = stormpy.parse_properties(";".join(f'P=? [ G F "{label}" ]' for label in request["labels"]), program)
    return stormpy.build_model[stormpy.Rational if exact else float](program, mentions)


def export(request: Request) -> Answer:
    model, stem = build(request, request["exact"]), request["stem"]
    drn = stormpy.io.DirectEncodingExporterOptions()
    drn.output_precision = 17
    stormpy.io.export_to_drn(model, f"{stem}.drn", options=drn)
    if not request["exact"]:
        umb = stormpy.io.UmbExportOptions()
        umb.compression = stormpy.io.CompressionMode.NO_COMPRESSION
        stormpy.io.export_to_umb(model, f"{stem}.umb", options=umb)
    with open(f"{stem}.drn", "rb") as file:
        labelled = sum(line.startswith(b"state ") and len(line.split()) > 2 for line in file)
    sizes = {"states": model.nr_states, "transitions": model.nr_transitions, "labelled_states": labelled}
    return sizes | {"drn_bytes": os.path.getsize(f"{stem}.drn")}


def exported(request: Request) -> Answer:
    """Make this worker's copy of the model's files, once. Another process builds it, so that ours stays fresh."""
    with open(f"{request['stem']}.json", "a+") as sizes:
        fcntl.flock(sizes, fcntl.LOCK_EX)
        if not os.fstat(sizes.fileno()).st_size:
            subprocess.run(
                [sys.executable, __file__, json.dumps(request | {"task": "export"})], stdout=sizes, check=True
            )
        sizes.seek(0)
        return dict(json.load(sizes))


def storm_value(model: Any, text: str, seconds: dict[str, float], bisimulation: bool = False) -> Any:
    with timed(seconds, "storm_parse"):
        (prop,) = stormpy.parse_properties(text)
    if bisimulation:
        options = stormpy.transformations.BisimulationOptions()
        # Otherwise Storm merges states whose probabilities are merely close, which changes tiny answers.
        options.tolerance = 0
        with timed(seconds, "storm_bisimulation"):
            model = stormpy.transformations.perform_bisimulation(model, [prop], options=options)
    with timed(seconds, "storm_check"):
        return stormpy.model_checking(model, prop, only_initial_states=True).get_value(model.initial_states[0])


def storm_load(path: str, request: Request) -> Any:
    # stormpy minimises no model of rationals, but it does one of rational functions, which here are all constant.
    exact = stormpy.RationalFunction if request["bisimulation"] else stormpy.Rational
    return stormpy.build_model_from_drn[exact if request["exact"] else float](path)


def storm_from_file(request: Request, path: str, text: str, seconds: dict[str, float]) -> Answer:
    with timed(seconds, "storm_load"):
        model = storm_load(path, request)
    return as_answer(storm_value(model, text, seconds, request["bisimulation"]), request["exact"])


def from_file(request: Request, path: str, text: str) -> Answer:
    """The paper's protocol: both tools start from a DRN file, and the product reaches Storm as another."""
    seconds: dict[str, float] = {}
    if request["strategy"] is None:
        return storm_from_file(request, path, text, seconds) | {"seconds": seconds}
    import sgps_storm

    with scratch_file() as product:
        with timed(seconds, "read"):
            model = sgps_storm.load(path, exact=request["exact"])
        with timed(seconds, "reduce"):
            reduction = sgps_storm.preprocess(model, text, strategy=request["strategy"], bound=request["bound"])
        stats = reduction.stats
        answer = {"erased_states": stats.erased_states, "product_transitions": stats.product_transitions}
        with timed(seconds, "write"):
            reduction.write(product)
        seconds["shortcut"] = stats.seconds.get("shortcut", 0.0)
        seconds["reduce"] -= seconds["shortcut"]
        text = reduction.property_text
        del model, reduction
        return answer | storm_from_file(request, product, text, seconds) | {"seconds": seconds}


def in_memory(request: Request, model: Any, text: str) -> Answer:
    seconds: dict[str, float] = {}
    if request["strategy"] is None:
        value = storm_value(model, text, seconds)
    else:
        import sgps_storm

        with timed(seconds, "call"):
            result = sgps_storm.model_checking(model, text, only_initial_states=True, strategy=request["strategy"])
            value = result.get_value(model.initial_states[0])
    return as_answer(value, request["exact"]) | {"seconds": seconds}


def measure(request: Request) -> Answer:
    exported(request)
    stem, exact, text = request["stem"], request["exact"], f"P=? [ {request['formula']} ]"
    # A first check on two states loads the libraries, which no time here includes.
    warm_up = 'P=? [ G F "end" ]'
    with scratch_file() as tiny:
        Path(tiny).write_text(_WARM_UP_MODEL)
        if request["task"] != "memory":
            from_file(request, tiny, warm_up)
            return from_file(request, f"{stem}.drn", text)
        in_memory(request, storm_load(tiny, request), warm_up)
    return in_memory(request, build(request, True) if exact else stormpy.build_model_from_umb(f"{stem}.umb"), text)


def describe(request: Request) -> Answer:
    """The model's sizes, and Storm's exact answer to each formula that has no stored reference value."""
    model = build(request, exact=True) if request["formulas"] else None
    values = {name: storm_value(model, f"P=? [ {text} ]", {}) for name, text in request["formulas"].items()}
    return exported(request) | {"references": {name: as_answer(value, True)["value"] for name, value in values.items()}}


def count(request: Request) -> Answer:
    """The model's sizes, and the two counts of RQ1 for each formula."""
    import sgps_storm

    model, counts = build(request, request["exact"]), {}
    for name, text in request["formulas"].items():
        shortcut, plain = (
            sgps_storm.preprocess(model, f"P=? [ {text} ]", strategy=strategy, bound=request["bound"]).stats
            for strategy in ("paper", "none")
        )
        counts[name] = [shortcut.erased_states, shortcut.product_transitions - plain.product_transitions]
    return {"states": model.nr_states, "transitions": model.nr_transitions, "counts": counts}


def as_answer(value: Any, exact: bool) -> Answer:
    return {"value": float(Fraction(str(value))), "exact": str(value)} if exact else {"value": float(value)}


def machine() -> str:
    lines = Path("/proc/cpuinfo").read_text().splitlines()
    processor = next((line.partition(":")[2].strip() for line in lines if line.startswith("model name")), "")
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30
    return f"{processor or platform.machine()}, {os.cpu_count()} cores, {memory:.0f} GiB, {platform.system()}"


def main() -> int:
    request = json.loads(sys.argv[1])
    stormpy.developer.set_log_level(stormpy.developer.LogLevel.ERR)
    # Storm logs to standard output, which is for the answer alone.
    output = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)
    try:
        answer = {"export": export, "describe": describe, "count": count}.get(request["task"], measure)(request)
    except Exception as error:
        # Imported only now, since a job of Storm alone must not pay for it.
        from sgps_storm.base.errors import SgpsError
        from sgps_storm.sweep.job import Reply

        if not isinstance(error, SgpsError):
            raise
        reply = Reply.of_failure(error)
        print(reply.message, file=sys.stderr)
        with output:
            json.dump(reply.output, output)
        return reply.exit_status
    with output:
        json.dump(answer | {"machine": machine()}, output)
    return 0


if __name__ == "__main__":
    sys.exit(main())
