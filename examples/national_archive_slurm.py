"""Run the main job on a national archive, with workers that SLURM starts. It needs dask-jobqueue.

    python examples/national_archive_slurm.py /data/radar /data/gauges.zarr /scratch/out --queue normal --jobs 16

Start it on a node that the compute nodes can reach, with input and output on storage that all of them share. Jobs
that end are replaced. If this script itself is stopped, run it again: it does only what is left.
"""

import argparse
import logging

from dask_jobqueue import SLURMCluster
from distributed import Client

import gridrain as gr

GIGABYTES_PER_WORKER = 2  # enough for 900 x 900 pixels, however long the archive


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("radar")
    parser.add_argument("gauges")
    parser.add_argument("output")
    parser.add_argument("--sites", help="a table of the gauges' sites, if their file has none")
    parser.add_argument("--preset", default="auto")
    parser.add_argument("--queue")
    parser.add_argument("--account")
    parser.add_argument("--interface", help="the network between the nodes, such as ib0")
    parser.add_argument("--jobs", type=int, default=16)
    parser.add_argument("--cores", type=int, default=16, help="in each job")
    options = parser.parse_args(arguments)
    logging.basicConfig(format="%(asctime)s %(message)s")
    logging.getLogger("gridrain").setLevel(logging.INFO)

    cluster = SLURMCluster(
        queue=options.queue,
        account=options.account,
        interface=options.interface,
        cores=options.cores,
        processes=options.cores,  # one thread each
        memory=f"{GIGABYTES_PER_WORKER * options.cores}GB",
        walltime="04:00:00",
        # Dask's own setting makes the fits ask the system for every array anew.
        job_script_prologue=["export MALLOC_TRIM_THRESHOLD_=64000000 MALLOC_MMAP_THRESHOLD_=8000000"],
        worker_extra_args=["--no-dashboard"],
        scheduler_options={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    )
    with cluster, Client(cluster):
        cluster.adapt(minimum_jobs=options.jobs, maximum_jobs=options.jobs)
        calibration = {"preset": options.preset}
        print(gr.run(options.radar, options.gauges, options.output, sites=options.sites, calibration=calibration))


if __name__ == "__main__":
    main()
