"""What the measured figures should be."""

from collections.abc import Iterator
from statistics import geometric_mean
from typing import Any

from bench.common.tables import duration, size, times
from bench.speed.cases import CASES
from bench.speed.hard_chains import CHAINS

Rows = dict[str, dict[str, Any]]
Target = tuple[str, str, str, bool]
"""The work, the target, what was measured, and whether that meets it."""

GROUPS = {
    "probability": "Probabilities on chains",
    "reward": "Rewards and long-run values",
    "mdp": "MDPs",
    "planning": "MDPs for planning",
}


def targets(figures: dict[str, Rows]) -> Iterator[Target]:
    field = {name: row for name, row in figures["field"].items() if row["counts"]}
    yield from _file_to_answer(field)
    yield from _parts({name: row for name, row in field.items() if row["group"] in GROUPS})
    yield from _files(figures["files"], figures["alone"])
    yield from _in_memory(figures["memory"], figures["floats"])
    yield from _small_calls(figures["calls"])
    yield from _scaling(figures["scaling"])
    yield from _grid(figures["grid"])
    yield from _mean("A loop over `load`", _ratios(figures["loops"], "storm", "ours"), 3)
    for name, row in figures["sweeps"].items():
        yield from _at_least(f"Sweep: {name}", row["storm"] / row["ours"], row["target"])
    for name, row in figures["uniformisation"].items():
        ratio, share = row["storm"] / row["ours"], row["bytes"] / row["ours"] / row["bandwidth"]
        measured = f"{times(ratio)}, at {share:.0%} of the memory's {size(row['bandwidth'])} a second"
        yield f"A step of uniformisation, {row['transitions']:,} transitions {name}", "4x", measured, ratio >= 4
    for name, row in figures["curves"].items():
        ratio = row["curve"] / row["last"]
        yield f"A curve of 200 points, in its last point: {name}", "1.3x at most", times(ratio), ratio <= 1.3
    annotated = _ratios(figures["annotations"], "ours", "plain")
    yield from _at_most("`build_model` with valuations and choice labels, in builds without", annotated, 1.1)
    yield from _at_most("All derivatives, in checks", _ratios(figures["derivatives"], "ours", "check"), 3)
    yield from _at_most("Value, all values and policy, in checks", _ratios(figures["policies"], "ours", "check"), 1.5)
    yield from _at_most(
        "MDPs for planning, with ten times the states", _ratios(figures["growth"], "large", "small"), 20
    )


def _at_most(work: str, ratios: dict[str, float], wanted: float) -> Iterator[Target]:
    if ratios:
        worst = max(ratios, key=ratios.__getitem__)
        yield work, f"{wanted:g}x at most", f"{times(ratios[worst])} on {worst}", ratios[worst] <= wanted


def _at_least(work: str, ratio: float, wanted: float) -> Iterator[Target]:
    yield work, f"{wanted:g}x", times(ratio), ratio >= wanted


def _mean(work: str, ratios: dict[str, float], wanted: float, least: float = 0) -> Iterator[Target]:
    if ratios:
        mean, worst = geometric_mean(ratios.values()), min(ratios, key=ratios.__getitem__)
        target = f"{wanted:g}x" + f", none under {least:g}x" * (least > 0)
        measured = f"{times(mean)}; {worst} {times(ratios[worst])}"
        yield f"{work}, geometric mean of {len(ratios)}", target, measured, mean >= wanted and ratios[worst] >= least


def _ratios(rows: Rows, theirs: str, ours: str) -> dict[str, float]:
    return {name: row[theirs] / row[ours] for name, row in rows.items()}


def _file_to_answer(rows: Rows) -> Iterator[Target]:
    for (group, words), least in zip(GROUPS.items(), (2, 1.5, 2, 2), strict=True):
        own = {name: row for name, row in rows.items() if row["group"] == group}
        yield from _mean(f"{words}, file to answer", _ratios(own, "storm", "ours"), 8, least)
    averages = {name: row for name, row in rows.items() if row["group"] == "long_run_mdp"}
    yield from _mean("Long-run values of MDPs, file to answer", _ratios(averages, "storm", "ours"), 5)
    several = {name: row for name, row in rows.items() if row["group"] == "multi"}
    yield from _mean("Several objectives, file to answer", _ratios(several, "storm", "ours"), 5)
    if row := rows.get("nand_large"):
        ratio, peak = row["storm"] / row["ours"], row["our_bytes"]
        yield "nand_large", "30x in 200 MiB", f"{times(ratio)} in {size(peak)}", ratio >= 30 and peak <= 200 << 20
    if row := rows.get("brp_small"):
        yield from _at_least("brp_small, which is all start-up", row["storm"] / row["ours"], 1)


def _parts(rows: Rows) -> Iterator[Target]:
    built = {name: row for name, row in rows.items() if row["group"] != "planning"}
    yield from _mean("Exploring alone", _ratios(built, "storm_build", "explore"), 15, 5)
    yield from _mean("`build_model`", _ratios(built, "storm_build", "build_model"), 8)
    long_run = {name: row for name, row in rows.items() if "unsound" in row}
    yield from _mean("Long-run values, the check alone", _ratios(long_run, "storm_check", "check"), 20, 20)
    yield from _mean("The same against Storm's unsound solver", _ratios(long_run, "unsound", "check"), 1, 1)
    mdps = {name: row for name, row in rows.items() if row["group"] == "mdp"}
    ratios = _ratios(mdps, "storm_check", "check")
    yield from _mean("MDPs, the check alone", ratios, 3)
    yield from _mean("The same for LTL", {name: ratios[name] for name in mdps if mdps[name]["is_ltl"]}, 5)
    both = {name: row for name, row in rows.items() if row["group"] in ("mdp", "planning")}
    yield from _mean("Both groups of MDPs, the check alone", _ratios(both, "storm_check", "check"), 1, 1)


def _never_slow(work: str, pairs: dict[str, tuple[float, float]]) -> Iterator[Target]:
    if shares := {name: ours / (1.5 * theirs + 0.015) for name, (ours, theirs) in pairs.items()}:
        over = [name for name, share in shares.items() if share > 1]
        measured = f"at most {max(shares.values()):.0%} of that" + (f"; over it: {', '.join(over)}" if over else "")
        yield f"{work} ({len(shares)})", "within 1.5x Storm's time plus 15 ms", measured, not over


def _files(rows: Rows, alone: Rows) -> Iterator[Target]:
    for name, ratio in _ratios(rows, "storm", "ours").items():
        if name == "a die":
            yield from _at_least("The command on a die", ratio, 1.5)
        elif not name.startswith("5,000"):
            yield from _at_least(name, ratio, 10 if "commands" in name else 8 if "egl" in name else 20)
    for name, row in alone.items():
        measured = f"{duration(row['ours'])} in {size(row['our_bytes'])}"
        yield name, "minutes, under 1 GiB", measured, row["ours"] < 1800 and row["our_bytes"] < 1 << 30


def _in_memory(rows: Rows, floats: Rows) -> Iterator[Target]:
    speed = _ratios(rows, "storm", "ours")
    yield from _mean("NAND, built", {name: speed[name] for name in rows if CASES[name].model == "nand"}, 8, 8)
    protocols = [name for name in rows if CASES[name].model in ("brp", "crowds", "egl")]
    yield from _mean(
        "LTL on BRP, Crowds and EGL, built", {name: speed[name] for name in protocols if CASES[name].needs_automaton}, 4
    )
    for name, wanted in {"rover1": 50, "buffer1": 50, "square_quick": 1, "cube_quick": 1}.items():
        if name in rows:
            yield from _at_least(f"{name}, built", speed[name], wanted)
    for work, hard in (("Every case of suite.toml and stress.toml", False), ("Every hard chain", True)):
        yield from _never_slow(
            work, {name: (row["ours"], row["storm"]) for name, row in rows.items() if (name in CHAINS) == hard}
        )
    if floats:
        seconds, error = (max(row[key] for row in floats.values()) for key in ("ours", "error"))
        measured, is_met = f"{error:.0e}, {duration(seconds)} at worst", error <= 1e-12 and seconds < 0.05
        yield f"Haddad-Monmege in floats ({len(floats)})", "1e-12, under 50 ms", measured, is_met


def _small_calls(rows: Rows) -> Iterator[Target]:
    if excess := {name: row["ours"] - row["storm"] for name, row in rows.items()}:
        over = [f"{name} by {duration(each - 1e-4)}" for name, each in excess.items() if each > 1e-4]
        measured = f"over it: {'; '.join(over)}" if over else f"at most {duration(max(*excess.values(), 0))} more"
        yield f"A repeated call on a built model ({len(rows)})", "Storm's time plus 0.1 ms", measured, not over
    larger = {name: row for name, row in rows.items() if row["states"] >= 1000}
    yield from _mean("The same from 1,000 states on", _ratios(larger, "storm", "ours"), 2)


def _scaling(rows: Rows) -> Iterator[Target]:
    for model in sorted({key.split()[0] for key in rows}):
        small, large = rows.get(f"{model} small"), rows.get(f"{model} large")
        if small and large:
            growth = large["transitions"] / small["transitions"]
            time, space = (large[key] / small[key] / growth for key in ("seconds", "bytes"))
            work = f"{model} at {growth:.1f} times the size ({large['transitions']:,} transitions)"
            yield (
                work,
                "time and memory per transition within 1.5x",
                f"{time:.2f}x, {space:.2f}x",
                max(time, space) <= 1.5,
            )


def _grid(rows: Rows) -> Iterator[Target]:
    for row in rows.values():
        measured = f"{duration(row['ours'])}, {times(row['splu'] / row['ours'])}"
        yield f"Erasing a grid of {row['states']:,} states", "faster than `splu`", measured, row["ours"] < row["splu"]
    if len(rows) == 2:
        growth, time = (rows["large"][key] / rows["small"][key] for key in ("states", "ours"))
        yield (
            f"That grid at {growth:.1f} times the size",
            f"{growth**1.5:.0f}x at most",
            times(time),
            time <= growth**1.5,
        )
