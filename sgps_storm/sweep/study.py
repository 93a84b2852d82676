"""A whole sweep, for the command and for Python: plans its checks, runs what a folder lacks, and writes the results."""

import os
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from sgps_storm.base.errors import InputError
from sgps_storm.formats.outputs import check_outputs
from sgps_storm.sweep import table
from sgps_storm.sweep.cluster import Cluster
from sgps_storm.sweep.job import Status
from sgps_storm.sweep.plan import Grid, inputs_of, plan
from sgps_storm.sweep.plot import plot_of
from sgps_storm.sweep.runner import require_extra, run_jobs
from sgps_storm.sweep.sparing import sparingly
from sgps_storm.sweep.store import JOURNAL, open_store

_RESULTS = "results.csv"


def run_study(
    grids: Sequence[Grid],
    folder: Path,
    cluster: Cluster,
    warn: Callable[[str], None],
    *,
    plotted: Sequence[str],
    log_x: bool,
    retry: bool,
    quiet_seconds: float = 0,
) -> tuple[list[table.ResultRow], list[Path]]:
    """The rows, and the files that were written. It warns of the first failure of each kind."""
    checks, results = plan(grids), folder / _RESULTS
    plots = [plot_of(text, checks, log_x=log_x) for text in dict.fromkeys(plotted)]
    if plots:
        require_extra("matplotlib")
    elif log_x:
        raise InputError("--log-x needs --plot.")
    pictures = [path for plot in plots for path in plot.paths(folder)]
    if os.path.isdir(folder):
        outputs = {path.name: path for path in (results, folder / JOURNAL, *pictures)}
        check_outputs(outputs, [path for grid in grids for path in inputs_of(grid)])
    if cluster.slurm_interface not in (None, "lo") and not cluster.tls:
        warn(f"without TLS, anyone who can reach {cluster.slurm_interface} can run code as you.")
    with open_store(folder) as store:
        save, jobs = partial(table.write_results, results, checks, store), (check.job for check in checks)
        save()
        try:
            run_jobs(jobs, store, cluster, retry=retry, tick=sparingly(save), quiet_seconds=quiet_seconds)
        finally:
            save()
        rows = table.rows(checks, store)
        for plot in plots:
            from sgps_storm.sweep.drawing import draw

            draw(plot, rows, folder)
    failures = {row.cells["status"]: row for row in reversed(rows) if row.cells["status"] != Status.OK}
    for status, row in failures.items():
        constants = ",".join(f"{name}={value}" for name, value in row.check.constants.items())
        query = row.check.query or row.check.name or ""
        warn(f"first {status}: {row.check.model} {constants} {query}: {row.cells['message']}")
    return rows, [results, *pictures]
