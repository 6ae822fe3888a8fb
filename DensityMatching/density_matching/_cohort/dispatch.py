"""Handing out cases, one to each worker at a time.

Left to itself, Dask gives a worker a case for each of its threads, and blames them all when one kills it.
"""

from __future__ import annotations

import time
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING

from .._values.errors import InputError
from .work import Job, Outcome, run_job

if TYPE_CHECKING:
    from distributed import Client, Future

PROGRAM = run_job.__module__
ATTEMPTS = 3
POLL_SECONDS = 0.1


def dispatch(client: Client, jobs: Sequence[Job], tick: Callable[[int], object]) -> Iterator[tuple[Job, Outcome]]:
    """Each job with its outcome, as they finish. `tick` is told the number of workers several times a second."""
    from distributed.comm import get_address_host

    waiting = deque(jobs)
    running: dict[str, tuple[Job, Future]] = {}
    deaths: Counter[str] = Counter()
    checked: set[str] = set()
    while waiting or running:
        threads = _workers(client)
        tick(len(threads))
        for address, (job, future) in list(running.items()):
            if address in threads and not future.done():
                continue
            del running[address]
            outcome = _outcome_of(future) if address in threads else None
            future.cancel()
            if outcome is None:
                deaths[job.case.name] += 1
                if deaths[job.case.name] < ATTEMPTS:
                    waiting.append(job)
                    continue
                outcome = Outcome(
                    fault=f"Its worker died {ATTEMPTS} times; it may need more memory, so use fewer workers."
                )
            yield job, outcome
        hosts = Counter(map(get_address_host, threads))
        for address in threads.keys() - running.keys():
            if waiting:
                if address not in checked:
                    _check_installed(client, address)
                    checked.add(address)
                job, share = waiting.popleft(), (threads[address], hosts[get_address_host(address)])
                running[address] = job, client.submit(run_job, job, *share, workers=[address], pure=False)
        time.sleep(POLL_SECONDS)


def _workers(client: Client) -> dict[str, int]:
    try:
        return client.nthreads()
    except (OSError, AttributeError, RuntimeError) as error:  # a client that is reconnecting has no scheduler
        raise InputError("The scheduler no longer answers; run the same command again to finish the cohort.") from error


def _check_installed(client: Client, address: str) -> None:
    """A worker that cannot import a task neither fails it nor leaves, and the batch would wait for ever."""
    with suppress(OSError):  # a worker that has just died is noticed on the next round
        answer = client.run(__import__, PROGRAM, workers=[address], on_error="return").get(address)
        if isinstance(answer, ImportError | SyntaxError):
            raise InputError(f"The worker at {address} cannot load DensityMatching ({answer}); install it there too.")


def _outcome_of(future: Future) -> Outcome | None:
    """None if the worker was lost."""
    from concurrent.futures import CancelledError

    from distributed import KilledWorker

    try:
        return future.result(timeout=30)
    except (KilledWorker, CancelledError, TimeoutError):
        return None
    except Exception as error:  # `run_job` raises nothing, so it could not even be loaded
        return Outcome(
            fault=f"The cluster could not start the case ({type(error).__name__}: {error}); install the same "
            "DensityMatching for the scheduler and every worker."
        )
