"""Starts or reaches the Dask cluster: at an address, or through Slurm."""

import logging
import re
import shutil
import subprocess
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sgps_storm.base.errors import InputError, SgpsError

_PRIVATE_HTTP = "127.0.0.1:0"
"""The address of the HTTP port that every Dask server opens, dashboard or not.

Ours are on loopback; in this process they serve nothing.
"""
_ADDRESS = re.compile(r"((tcp|tls)://)?([\w.-]+|\[[\w:.]+\]):\d{1,5}")
_WORKER_OVERHEAD = 512 << 20
_CONNECT_SECONDS = 10
_DASK_SETTINGS = {
    "distributed.scheduler.http.routes": [],
    "distributed.admin.tick.interval": "1s",
    # Model files are meant to travel in the task graph.
    "distributed.admin.large-graph-warning-threshold": "1TB",
}


@dataclass(frozen=True, kw_only=True)
class Cluster:
    """Where jobs run. The default is one local worker a core."""

    workers: int | None = None
    scheduler: str | None = None
    slurm_interface: str | None = None
    """Submit the workers to Slurm. They and our scheduler listen on this network interface."""
    tls: tuple[Path, Path, Path] | None = None
    """The authority's certificate, our certificate and our key."""

    def __post_init__(self) -> None:
        if self.workers is not None and not (hasattr(self.workers, "__index__") and self.workers >= 1):
            raise InputError("--workers must be at least 1.")
        if self.scheduler and (self.workers or self.slurm_interface):
            raise InputError("--scheduler uses the workers of a running cluster: leave out --workers and --slurm.")
        if self.scheduler and not _ADDRESS.fullmatch(self.scheduler):
            raise InputError(f"--scheduler: '{self.scheduler}' is not of the form tcp://HOST:PORT or tls://HOST:PORT.")
        if self.tls and not (self.scheduler or self.slurm_interface):
            raise InputError("TLS needs --scheduler or --slurm: local workers do not use the network.")
        if self.scheduler and self.scheduler.startswith("tcp://") and self.tls:
            raise InputError(
                f"{self.scheduler} is not encrypted: with the TLS options, its address starts with tls://."
            )
        for path in self.tls or ():
            if not path.is_file():
                raise InputError(f"{path}: no such file.")


@contextmanager
def connect(cluster: Cluster, job_memory: int | None) -> Iterator[Any]:
    """A Dask client. Workers that we start have room for a job of `job_memory` bytes."""
    import dask
    from distributed import Client

    with ExitStack() as stack:
        stack.enter_context(dask.config.set(_DASK_SETTINGS))
        stack.enter_context(_quiet_dask())
        security = _security(cluster)
        try:
            target = cluster.scheduler or stack.enter_context(_slurm(cluster, job_memory, security))
            # Made in two steps, since a client that fails to connect hangs at exit unless it is closed.
            client = Client.__new__(Client)
            stack.callback(_close, client)
            client.__init__(target, security=security, timeout=_CONNECT_SECONDS, set_as_default=False)
        except SgpsError:
            raise
        except (OSError, RuntimeError, TypeError, ValueError) as error:
            action = f"reach the scheduler at {cluster.scheduler}" if cluster.scheduler else "start the workers"
            raise InputError(f"cannot {action}: {error}") from error
        yield client


def _close(client: Any) -> None:
    with suppress(AttributeError, OSError):
        client.close()


@contextmanager
def _quiet_dask() -> Iterator[None]:
    """Silence Dask's log of each worker's coming and going. Whatever fails a job reaches the user in its row."""
    logger = logging.getLogger("distributed")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        logger.setLevel(level)


def _security(cluster: Cluster) -> Any:
    from distributed import Security

    if cluster.tls is None:
        return None
    authority, certificate, key = (str(path.resolve()) for path in cluster.tls)
    roles = ("client", "scheduler", "worker")
    files = {f"tls_{role}_{kind}": path for role in roles for kind, path in (("cert", certificate), ("key", key))}
    return Security(require_encryption=True, tls_ca_file=authority, **files)


@contextmanager
def _slurm(cluster: Cluster, job_memory: int | None, security: Any) -> Iterator[Any]:
    """A Dask cluster with one Slurm job for each worker.

    Partition, account and wall time come from dask-jobqueue's own configuration.
    """
    import dask
    from dask_jobqueue import SLURMCluster

    from sgps_storm.sweep.worker import MEMORY

    if job_memory is None:
        raise InputError("--slurm needs --memory, to know how much to ask Slurm for.")
    if shutil.which("sbatch") is None:
        raise InputError("--slurm needs Slurm's sbatch, which is not on the PATH.")
    ours = ["--no-dashboard", "--dashboard-address", _PRIVATE_HTTP, "--resources", f"{MEMORY}={job_memory}"]
    with SLURMCluster(
        cores=1,
        processes=1,
        memory=job_memory + _WORKER_OVERHEAD,
        interface=cluster.slurm_interface,
        security=security,
        scheduler_options={"dashboard": False, "dashboard_address": _PRIVATE_HTTP},
        worker_extra_args=[*dask.config.get("jobqueue.slurm.worker-extra-args"), *ours],
        silence_logs=logging.CRITICAL,
    ) as slurm:
        # Dask only logs a refusal by sbatch, after which we would wait for workers for ever.
        trial = subprocess.run(["sbatch", "--test-only"], input=slurm.job_script(), capture_output=True, text=True)
        if trial.returncode:
            raise InputError(f"Slurm refuses the job: {trial.stderr.strip()}")
        slurm.scale(cluster.workers or 1)
        yield slurm
