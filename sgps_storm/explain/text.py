"""A picture for the terminal."""

from collections.abc import Iterator
from itertools import groupby

from sgps_storm.explain import wording
from sgps_storm.explain.picture import AutomatonPart, Path, Picture, Run
from sgps_storm.formats.showing import counted

_ENDS = 12
"""Lines shown at each end of a long run."""


def to_text(picture: Picture, automaton: bool) -> str:
    names = wording.Names(picture, automaton)
    lines = [wording.printable(picture.property), *wording.causes(picture), wording.headline(picture), *names.notes]
    for breakdown in wording.tables(picture):
        lines += ["", wording.heading(breakdown), *_table(wording.rows(breakdown))]
    if findings := wording.findings(picture):
        lines += ["", *findings]
    lines += [""] * bool(picture.nodes)
    for node in picture.nodes:
        marks = ["(initial)"] * node.initial + ["(kept)"] * node.kept
        lines.append("  ".join(filter(None, [f"[{node.id}]", " ".join(names.of(node)), names.status(node), *marks])))
        for edge in picture.edges:
            if edge.source == node.id:
                path = [f"(likeliest path: {_size(edge.path)})"] * (
                    edge.path.probability.text != edge.probability.text or len(edge.path.steps) > 1
                )
                head = f"    -> {f'[{edge.target}]':5} {edge.probability.text:14}"
                lines.append("  ".join([head, *wording.edge_lines(picture, edge), *path]).rstrip())
    for outcome, run in picture.runs.items():
        lines += ["", f"{wording.run_name(outcome)}:" + f" {_size(run.prefix)}" * bool(run.prefix.steps), *_run(run)]
    return "\n".join([*lines, *(_automaton(picture.automaton) if automaton and picture.automaton else ())])


def _table(rows: list[wording.Bar]) -> Iterator[str]:
    percents, amounts, names = (max(map(len, column)) for column in list(zip(*rows, strict=True))[1:4])
    for row in rows:
        yield f"    {row.percent:>{percents}}  {row.amount:{amounts}}  {row.name:{names}}  {row.remark}".rstrip()


def _size(path: Path) -> str:
    return f"{counted(len(path.steps), 'step')}, {path.probability.text}"


def _run(run: Run) -> Iterator[str]:
    yield f"    {'start':10} {' '.join(wording.state_words(run.prefix.start, run.prefix.variables))}"
    yield from _steps(run.prefix)
    if run.continuation.steps:
        yield "    The outcome is now almost sure. The likeliest way on:"
        yield from _steps(run.continuation)


def _steps(path: Path) -> list[str]:
    """A line for each step, or for each series of equal steps."""
    each = (
        " ".join([f"    {step.probability.text:10}", *wording.step_words(step, bool(path.variables))])
        for step in path.steps
    )
    series = [(line, len(list(equal))) for line, equal in groupby(each)]
    lines = [line + f", {count:,} times" * (count > 1) for line, count in series]
    if len(lines) <= 3 * _ENDS:
        return lines
    hidden = sum(count for _, count in series[_ENDS:-_ENDS])
    return [*lines[:_ENDS], f"    ... {hidden:,} more steps, in .html and .json", *lines[-_ENDS:]]


def _automaton(part: AutomatonPart) -> Iterator[str]:
    yield ""
    yield f"Automaton, {len(part.shown)} of {part.states:,} states, from q{part.initial}; accepts on {part.acceptance}"
    for move in part.moves:
        yield f"    q{move.source} -> q{move.target}  {wording.printable(move.condition)}  {move.marks or ''}".rstrip()
