"""The paper's conclusions, each with a rule that decides from the measurements whether it holds here."""

import statistics
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from enum import Enum

from bench.reproduce.comparison import Comparison, compare
from bench.reproduce.experiments import IN_MEMORY, NONE, NONE_BISIM, PAPER, PAPER_BISIM, STORM, STORM_BISIM
from bench.reproduce.findings import MARGIN, Findings, factor
from bench.reproduce.suite import Formula, published, published_counts

_MANY_STATES = 0.25
_COSTLY = 2
_ENOUGH_FORMULAS = 10
"""Times on fewer than this quarter of the paper's formulas refute nothing."""


class Grade(Enum):
    HOLDS = "Holds"
    WEAK = "Holds weakly"
    FAILS = "Does not hold"
    OPEN = "Not decided"


@dataclass(frozen=True)
class Verdict:
    claim: str
    grade: Grade = Grade.OPEN
    evidence: str = "This run lacks the measurements."


def all_verdicts(findings: Findings) -> list[tuple[str, Verdict]]:
    """Each verdict with its question, for the questions that the run asks."""
    rules = {
        "rq1": (_counts, _against_storm, _many_states),
        "rq2": (_product_alone, _shortcutting),
        "rq3": (_bisimulation, _bisimulation_or_shortcutting),
        "rq4": (_same_states, _costly_bound, _small_bound),
        "memory": (_in_memory,),
    }
    asked = [question for question in rules if question in findings.study.questions]
    return [(question, verdict) for question in asked for rule in rules[question] for verdict in rule(findings)]


def _counts(findings: Findings) -> Iterator[Verdict]:
    claim = "Shortcutting erases the states, and changes the transitions, that the paper reports."
    formulas = [findings.largest(each) for each in findings.study.formulas]
    compared = [each for each in formulas if findings.counts(each) and not each.model.reduced]
    if not compared:
        yield Verdict(claim)
        return
    differing = [each.name for each in compared if findings.counts(each) != published_counts(each)]
    evidence = (
        f"Both counts equal the paper's on {len(compared) - len(differing)} of the {len(compared)} formulas counted at"
        f" its size, given two rules{'' if findings.study.on_originals else ', a model'} and a label that we inferred"
        " from those counts."
    )
    if differing:
        yield Verdict(claim, Grade.FAILS, f"{evidence} They differ on {_listing(differing)}.")
    else:
        yield Verdict(claim, Grade.HOLDS, evidence)


def _against_storm(findings: Findings) -> Iterator[Verdict]:
    times = compare(findings, PAPER, STORM)
    loading = [
        load.mean / whole.mean
        for formula, (_, whole) in times.pairs.items()
        if (load := findings.time(formula, STORM, ["storm_load"]))
    ]
    remark = f"Loading the DRN file is {statistics.median(loading):.0%} of Storm's time (median)." if loading else ""
    yield _by_times(findings, "The pipeline is usually faster than Storm alone.", times, times.usually_wins, remark)


def _many_states(findings: Findings) -> Iterator[Verdict]:
    claim, formulas = "It gains most where many states are erased.", findings.study.formulas
    many = [each for each in formulas if _erased_share(findings, each) >= _MANY_STATES]
    groups = many, [each for each in formulas if each not in many]
    high, low = (compare(findings, PAPER, STORM).on(group) for group in groups)
    if not high.pairs or not low.pairs:
        yield Verdict(claim)
        return
    evidence = (
        f"Mean speed-up {factor(high.speed_up)}x on the {len(high.pairs)} formulas where at least {_MANY_STATES:.0%} of"
        f" the states go, {factor(low.speed_up)}x on the other {len(low.pairs)}."
    )
    # The groups are also different models, so only `none`, which erases nothing, can show what erasing gains.
    plain_high, plain_low = (compare(findings, NONE, STORM).on(group) for group in groups)
    from_erasing = False
    if plain_high.pairs and plain_low.pairs:
        from_erasing = high.speed_up > (1 + MARGIN) * plain_high.speed_up
        evidence += f" With no state erased they gain {factor(plain_high.speed_up)}x and {factor(plain_low.speed_up)}x"
        evidence += "." if from_erasing else ", so erasing is not the main cause."
    else:
        evidence += " Without RQ2, this run cannot tell whether erasing is the cause."
    yield _graded(findings, claim, high.speed_up > (1 + MARGIN) * low.speed_up, evidence, firm=from_erasing)


def _erased_share(findings: Findings, formula: Formula) -> float:
    states: int | None = findings.about(formula.model).get("states")
    return (findings.count(formula, PAPER) or 0) / states if states else 0


def _product_alone(findings: Findings) -> Iterator[Verdict]:
    times = compare(findings, NONE, STORM)
    yield _by_times(findings, "Building the product, without shortcutting, already helps.", times, times.usually_wins)


def _shortcutting(findings: Findings) -> Iterator[Verdict]:
    times, study = compare(findings, PAPER, NONE), findings.study
    helped = [
        m.mark(m.name) for m in study.models if times.on([f for f in study.formulas if f.model is m]).usually_wins
    ]
    remark = f"Models where it usually wins: {_listing(helped)}."
    yield _by_times(findings, "Shortcutting adds to that on some models.", times, bool(helped), remark)


def _bisimulation(findings: Findings) -> Iterator[Verdict]:
    times = compare(findings, PAPER_BISIM, PAPER)
    storm, plain = compare(findings, STORM_BISIM, STORM), compare(findings, NONE_BISIM, NONE)
    remark = (
        f"It helps Storm alone on {len(storm.wins)} of {storm.tried} and the plain product on {len(plain.wins)} of"
        f" {plain.tried}. The paper counts 25, 14 and 18 of 40."
    )
    yield _by_times(findings, "Bisimulation can help the pipeline further.", times, bool(times.wins), remark)


def _bisimulation_or_shortcutting(findings: Findings) -> Iterator[Verdict]:
    times = compare(findings, PAPER, NONE_BISIM)
    # Shortcutting also wins where it does nothing and bisimulation is a loss, which is no help.
    helped = times.on(compare(findings, PAPER, NONE).wins)
    remark = (
        f"That is shortcutting alone against bisimulation alone. In {len(helped.wins)} of its wins, shortcutting also"
        " beats the plain product."
    )
    claim, from_help = "Bisimulation usually helps less than shortcutting.", 2 * len(helped.wins) > len(times.wins)
    yield _by_times(findings, claim, times, times.usually_wins, remark, firm=from_help)


def _same_states(findings: Findings) -> Iterator[Verdict]:
    claim, study = "K does not change the number of erased states.", findings.study
    counts = {f: [n for c in study.bounded(f) if (n := findings.count(f, c)) is not None] for f in study.formulas}
    counts = {formula: own for formula, own in counts.items() if len(own) > 1}
    changed = [f"{f.name} ({min(own):,} to {max(own):,})" for f, own in counts.items() if len(set(own)) > 1]
    bounds = ", ".join(map(str, study.profile.bounds))
    evidence = f"Of {len(counts)} formulas with K = {bounds}, the count changes on {_listing(changed)}."
    yield Verdict(claim, Grade.FAILS if changed else Grade.HOLDS, evidence) if counts else Verdict(claim)


@dataclass(frozen=True)
class _LargeBound:
    """A K above 3 on one formula, against K = 2 and 3."""

    formula: Formula
    bound: int
    cost: float | None
    """Its time over the slower of theirs. None if it did not finish."""
    slower: bool
    faster: bool
    other_product: bool

    def __str__(self) -> str:
        cost = "not finished" if self.cost is None else f"{factor(self.cost)}x the time"
        return f"{self.formula.model.mark(self.formula.name)} at K={self.bound} ({cost})"


def _large_bounds(findings: Findings) -> Iterator[_LargeBound]:
    for formula in findings.study.formulas:
        bounded = [each for each in findings.study.bounded(formula) if findings.outcomes.get((formula, each))]
        small = [time for each in bounded if each.bound <= PAPER.bound and (time := findings.time(formula, each))]
        for each in (each for each in bounded if small and each.bound > PAPER.bound):
            time = findings.time(formula, each)
            yield _LargeBound(
                formula,
                each.bound,
                cost=time.mean / max(other.mean for other in small) if time else None,
                slower=time is None or all(other.beats(time) for other in small),
                faster=time is not None and all(time.beats(other) for other in small),
                other_product=time is not None and findings.size(formula, each) != findings.size(formula, PAPER),
            )


def _costly_bound(findings: Findings) -> Iterator[Verdict]:
    claim, large = "A large K can cost much.", list(_large_bounds(findings))
    if not large:
        yield Verdict(claim)
        return
    costly = [each for each in large if each.slower and (each.cost is None or each.cost >= _COSTLY)]
    evidence = (
        f"Of {len({each.formula for each in large})} formulas, a K above 3 takes at least {_COSTLY}x as long on"
        f" {_listing(map(str, costly))}."
    )
    # That something can happen is refuted only where the paper saw it happen.
    at_full_size = {(each.formula.name, each.bound) for each in large if not each.formula.model.reduced}
    untried = [f"{name} at K={bound}" for name, bound in _costly_in_the_paper() if (name, bound) not in at_full_size]
    if not costly and untried:
        yield Verdict(claim, Grade.OPEN, f"{evidence} The paper's case, {_listing(untried)}, was not run at its size.")
    elif costly:
        yield _graded(findings, claim, True, evidence)
    else:
        yield _not_seen(findings, claim, evidence, formulas=1)


def _costly_in_the_paper() -> list[tuple[str, int | None]]:
    totals = {key: float(row["total_s"]) for key, row in published("rq4").items()}
    return [(name, bound) for (name, bound), total in totals.items() if total >= _COSTLY * totals[name, PAPER.bound]]


def _small_bound(findings: Findings) -> Iterator[Verdict]:
    claim, large = "K = 2 or 3 is enough.", list(_large_bounds(findings))
    # With the same product, a larger K does the same work or more, so a shorter time is noise.
    gained = [str(each) for each in large if each.other_product and each.faster]
    changed = dict.fromkeys(each.formula.name for each in large if each.other_product)
    evidence = (
        f"Of {len({each.formula for each in large})} formulas, a K above 3 changes the product's size on"
        f" {_listing(changed)}." + (f" That saves time on {_listing(gained)}." if changed else "")
    )
    if gained:
        yield _not_seen(findings, claim, evidence, formulas=1)
    else:
        yield Verdict(claim, Grade.HOLDS, evidence) if large else Verdict(claim)


def _in_memory(findings: Findings) -> Iterator[Verdict]:
    for name in ("paper", "literal", "auto"):
        times = compare(findings, IN_MEMORY[name], IN_MEMORY["storm"])
        claim = f"On a model in memory, `{name}` is usually faster than Storm."
        yield _by_times(findings, claim, times, times.usually_wins)


def _by_times(
    findings: Findings, claim: str, times: Comparison, holds: bool, remark: str = "", *, firm: bool = True
) -> Verdict:
    if not times.pairs:
        return Verdict(claim)
    chance = "Chance could give these wins and losses." if holds and not times.beyond_chance else ""
    evidence = " ".join(filter(None, [str(times), remark, chance]))
    return _graded(findings, claim, holds, evidence, firm=firm and times.beyond_chance)


def _graded(findings: Findings, claim: str, holds: bool, evidence: str, *, firm: bool = True) -> Verdict:
    """For a claim about times. A single run has no spread to tell a gain from noise."""
    if not holds:
        return _not_seen(findings, claim, evidence)
    if findings.study.profile.repeats == 1:
        return Verdict(claim, Grade.WEAK, f"{evidence} Each time is from one run.")
    return Verdict(claim, Grade.HOLDS if firm else Grade.WEAK, evidence)


def _not_seen(findings: Findings, claim: str, evidence: str, formulas: int = _ENOUGH_FORMULAS) -> Verdict:
    """For a claim that the times go against, and that it takes so many formulas to refute."""
    if findings.study.profile.repeats == 1:
        return Verdict(claim, Grade.OPEN, f"{evidence} One run of each is too few to refute it.")
    if len(findings.study.formulas) < formulas:
        return Verdict(claim, Grade.OPEN, f"{evidence} So few formulas do not refute it.")
    return Verdict(claim, Grade.FAILS, evidence)


def _listing(names: Iterable[str]) -> str:
    return ", ".join(names) or "none"
