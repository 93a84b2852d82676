"""The measured figures as Markdown."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from statistics import geometric_mean
from typing import Any

from bench.common.tables import duration, size, table, times
from bench.speed.cases import CASES
from bench.speed.targets import GROUPS, Rows, targets

_PROCESSES = ["case", "states", "ours", "stormpy script", "ratio", "our peak", "its peak"]
_PARTS = [
    "case",
    "Storm's build",
    "our exploring",
    "`build_model`",
    "Storm's check",
    "our check",
    "against its unsound solver",
]
_BUILT = [
    "case",
    "transitions",
    "ours",
    "Storm's default",
    "ratio",
    "Storm's best right setting",
    "ratio",
    "wrong settings",
]


def report(measured: dict[str, Rows]) -> str:
    figures = defaultdict[str, Rows](dict, measured)
    field, memory = figures["field"], figures["memory"]
    parts = [
        table("From the file to the answer", ["cases", "geometric mean", "least", "most", "memory"], _groups(field)),
        table(
            "Targets",
            ["work", "target", "measured", "met"],
            [(*row[:3], "yes" if row[3] else "**no**") for row in targets(figures)],
        ),
        table(
            "Each case, from the file to the answer",
            _PROCESSES,
            _processes(field | figures["files"] | figures["alone"]),
        ),
        table("Building and checking, each alone", _PARTS, [_parts(name, row) for name, row in field.items()]),
        table(
            "`build_model` with valuations and choice labels",
            ["case", "states", "with them", "without", "ratio"],
            [
                (
                    name,
                    f"{row['states']:,}",
                    duration(row["ours"]),
                    duration(row["plain"]),
                    times(row["ours"] / row["plain"]),
                )
                for name, row in figures["annotations"].items()
            ],
        ),
        table("Sweeps", ["points", "ours", "stormpy loop", "ratio"], _pairs(figures["sweeps"])),
        table(
            "A loop over `load`", ["200 points", "ours", "stormpy's instantiator", "ratio"], _pairs(figures["loops"])
        ),
        table(
            "MDPs for planning, with ten times the states",
            ["case", "a tenth", "in full", "ratio"],
            [
                (name, duration(row["small"]), duration(row["large"]), times(row["large"] / row["small"]))
                for name, row in figures["growth"].items()
            ],
        ),
        table(
            "The value, all values and the policy",
            ["case", "the check", "all three", "in checks"],
            [
                (name, duration(row["check"]), duration(row["ours"]), times(row["ours"] / row["check"]))
                for name, row in figures["policies"].items()
            ],
        ),
        table(
            "Derivatives",
            ["case", "constants", "`check`", "`whatif`", "in checks"],
            [
                (
                    name,
                    str(row["constants"]),
                    duration(row["check"]),
                    duration(row["ours"]),
                    times(row["ours"] / row["check"]),
                )
                for name, row in figures["derivatives"].items()
            ],
        ),
        table(
            "Curves of 200 points",
            ["curve", "all points", "the last alone", "ratio"],
            [
                (name, duration(row["curve"]), duration(row["last"]), times(row["curve"] / row["last"]))
                for name, row in figures["curves"].items()
            ],
        ),
        table(
            "A step of uniformisation",
            ["chain", "transitions", "ours", "Storm's", "ratio", "bytes a transition", "of the memory's bandwidth"],
            [_step(name, row) for name, row in figures["uniformisation"].items()],
        ),
        table(
            "A grid, against SciPy's sparse LU",
            ["states", "ours", "`splu`", "ratio"],
            [
                (f"{row['states']:,}", duration(row["ours"]), duration(row["splu"]), times(row["splu"] / row["ours"]))
                for row in figures["grid"].values()
            ],
        ),
        table(
            "Repeated calls on small models",
            ["case", "states", "ours", "Storm", "ratio"],
            [
                (
                    name,
                    f"{row['states']:,}",
                    *map(duration, (row["ours"], row["storm"])),
                    times(row["storm"] / row["ours"]),
                )
                for name, row in figures["calls"].items()
            ],
        ),
        table(
            "Probabilities on a built chain", _BUILT, [_built(name, memory[name]) for name in CASES if name in memory]
        ),
    ]
    return "\n".join(filter(None, parts))


def _groups(field: Rows) -> Iterator[Sequence[str]]:
    for group, words in GROUPS.items():
        if rows := [row for row in field.values() if row["group"] == group and row["counts"]]:
            ratios = [row["storm"] / row["ours"] for row in rows]
            share = geometric_mean(row["our_bytes"] / row["storm_bytes"] for row in rows)
            yield (
                f"{words} ({len(rows)})",
                *map(times, (geometric_mean(ratios), min(ratios), max(ratios))),
                f"{share:.0%} of Storm's",
            )


def _pairs(rows: Rows) -> Iterator[Sequence[str]]:
    for name, row in rows.items():
        yield name, duration(row["ours"]), duration(row["storm"]), times(row["storm"] / row["ours"])


def _processes(rows: Rows) -> Iterator[Sequence[str]]:
    for name, row in rows.items():
        over = "" if row.get("finished") else "over "
        theirs = (
            [over + duration(row["storm"]), over + times(row["storm"] / row["ours"]), size(row["storm_bytes"])]
            if "storm" in row
            else [""] * 3
        )
        yield name, f"{row['states']:,}", duration(row["ours"]), *theirs[:2], size(row["our_bytes"]), theirs[2]


def _parts(name: str, row: dict[str, Any]) -> Sequence[str]:
    build, check, over = row["storm_build"], row["storm_check"], "" if row["finished"] else "over "
    return (
        name,
        duration(build),
        times(build / row["explore"]),
        times(build / row["build_model"]),
        over + duration(check),
        over + times(check / row["check"]),
        times(row["unsound"] / row["check"]) if "unsound" in row else "",
    )


def _step(name: str, row: dict[str, Any]) -> Sequence[str]:
    return (
        name,
        f"{row['transitions']:,}",
        duration(row["ours"]),
        duration(row["storm"]),
        times(row["storm"] / row["ours"]),
        f"{row['bytes'] / row['transitions']:.1f}",
        f"{row['bytes'] / row['ours'] / row['bandwidth']:.0%}",
    )


def _built(name: str, row: dict[str, Any]) -> Sequence[str]:
    ours = row["ours"]
    return (
        name + " (exact)" * CASES[name].exact + " (Storm finishes)" * row["left"],
        f"{row['transitions']:,}",
        duration(ours),
        duration(row["storm"]),
        times(row["storm"] / ours),
        f"{duration(row['best'])} {row['setting']}",
        times(row["best"] / ours),
        ", ".join(row["wrong"]),
    )
