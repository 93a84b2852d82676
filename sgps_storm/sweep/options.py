"""The flags that say where jobs run and what each may use, for every command that runs jobs."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from sgps_storm.base.errors import InputError
from sgps_storm.sweep import values
from sgps_storm.sweep.cluster import Cluster
from sgps_storm.sweep.job import Quota


def add_runner_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("each job").add_argument
    add("--timeout", type=float, metavar="SECONDS", help="stop a job after this long")
    add("--memory", metavar="SIZE", help="stop a job that uses more, such as 4G (default: its share of a worker)")
    add("--retry", action="store_true", help="run the jobs that failed last time again")
    add = parser.add_argument_group("where jobs run").add_argument
    add("-j", "--workers", type=int, metavar="N", help="workers to start (default: one a core, or one on Slurm)")
    add("--scheduler", metavar="ADDRESS", help="use the running Dask cluster at this address")
    add("--slurm", metavar="INTERFACE", help="submit workers to Slurm; all listen on this network interface")
    add("--tls-ca-file", type=Path, metavar="FILE", help="the certificate of the cluster's authority")
    add("--tls-cert", type=Path, metavar="FILE", help="our certificate")
    add("--tls-key", type=Path, metavar="FILE", help="our private key")


def cluster_from(arguments: Namespace) -> Cluster:
    tls = (arguments.tls_ca_file, arguments.tls_cert, arguments.tls_key)
    if any(tls) and not all(tls):
        raise InputError("TLS needs all of --tls-ca-file, --tls-cert and --tls-key.")
    return Cluster(
        workers=arguments.workers,
        scheduler=arguments.scheduler or None,
        slurm_interface=arguments.slurm,
        tls=tls if all(tls) else None,
    )


def allowance_from(arguments: Namespace, default: Quota) -> Quota:
    return Quota(
        default.seconds if arguments.timeout is None else values.seconds(arguments.timeout),
        default.memory if arguments.memory is None else values.memory_size(arguments.memory),
        default.alone,
    )
