"""A scheduler on loopback whose one worker is a thread of this process."""

import logging
from contextlib import contextmanager

import SimpleITK as sitk


@contextmanager
def a_scheduler():
    from distributed import LocalCluster

    threads = sitk.ProcessObject.GetGlobalDefaultNumberOfThreads()  # a worker changes it
    private = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    options = {"processes": False, "protocol": "tcp", "memory_limit": 0, "silence_logs": logging.CRITICAL}
    with LocalCluster(n_workers=1, threads_per_worker=1, **private, **options) as cluster:
        yield cluster.scheduler_address
    sitk.ProcessObject.SetGlobalDefaultNumberOfThreads(threads)
