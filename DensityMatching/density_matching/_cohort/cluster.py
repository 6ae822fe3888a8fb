"""Starting a local cluster that fits the machine, or joining a scheduler."""

from __future__ import annotations

import importlib.util
import logging
import os
import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from .._backends.threads import core_count
from .._system.memory import free_memory
from .._values.errors import InputError
from .._values.settings import Settings

if TYPE_CHECKING:
    from distributed import Client

LOOPBACK = "127.0.0.1"
CASE_MEMORY = 4e9  # bytes set aside for each worker when their number is automatic
CONNECT_SECONDS = 15


@dataclass(frozen=True)
class Layout:
    workers: int
    threads: int  # of each
    cards: tuple[str, ...] = ()  # one for each worker, or none


def layout_for(
    cases: int, workers: int | None, threads: int | None, cores: int, memory: float | None, cards: Sequence[str]
) -> Layout:
    """Never more workers than cases, cores or cards, nor more threads in all than cores."""
    if workers is None:
        workers = cores // (threads or 1)
        if memory is not None:
            workers = min(workers, int(memory / CASE_MEMORY))
    workers = max(1, min(workers, cases, cores, len(cards) or cores))
    return Layout(workers, min(threads or cores, cores // workers), tuple(cards[:workers]))


def local_layout(settings: Sequence[Settings], workers: int | None) -> Layout:
    """For the cases with these settings, on this machine."""
    on_gpu = any(each.backend in ("auto", "cuda") for each in settings) and importlib.util.find_spec("cupy")
    threads = [each.threads for each in settings]
    most_threads = max(filter(None, threads)) if all(threads) else None
    return layout_for(len(settings), workers, most_threads, core_count(), free_memory(), cards() if on_gpu else ())


def cards() -> list[str]:
    """The GPUs that this process may use. CUDA is not started here, where it would hold memory on one of them."""
    listed = os.environ.get("CUDA_VISIBLE_DEVICES")
    if listed is None:
        try:
            query = ["nvidia-smi", "--query-gpu=uuid", "--format=csv,noheader"]
            listed = subprocess.run(query, capture_output=True, errors="replace", timeout=30, check=True).stdout
        except (OSError, subprocess.SubprocessError):
            return []
    found = []
    for card in listed.replace(",", " ").split():
        if not (card.isdecimal() or card.startswith(("GPU-", "MIG-"))):
            break  # as CUDA does, at -1 or anything else that names no card
        found.append(card)
    return list(dict.fromkeys(found))


def require_distributed() -> None:
    if importlib.util.find_spec("distributed") is None:
        raise InputError("Cohorts run on dask.distributed, which this Python lacks; run `pip install distributed`.")


@contextmanager
def joined(address: str) -> Iterator[Client]:
    from distributed import Client

    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}); start one, or leave out --scheduler."
        ) from error
    with client:
        yield client


@contextmanager
def local_cluster(layout: Layout) -> Iterator[Client]:
    """It listens on loopback only, and serves no pages."""
    import dask
    from distributed import Client, Nanny, Scheduler, SpecCluster

    with ExitStack() as stack:
        stack.enter_context(dask.config.set({f"distributed.{who}.http.routes": [] for who in ("scheduler", "worker")}))
        scratch = stack.enter_context(
            tempfile.TemporaryDirectory(prefix="density-matching-", ignore_cleanup_errors=True)
        )
        private = {"host": LOOPBACK, "dashboard": False, "dashboard_address": f"{LOOPBACK}:0"}
        # With a limit, Dask would pause or kill a worker whose case needs more than an even share of the memory.
        worker = {
            "nthreads": layout.threads,
            "memory_limit": 0,
            "local_directory": scratch,
            "silence_logs": logging.CRITICAL,
        }
        workers: dict[int, Any] = {
            number: {"cls": Nanny, "options": private | worker | {"env": _environment(layout, number)}}
            for number in range(layout.workers)
        }
        scheduler = {"cls": Scheduler, "options": private | {"port": 0}}
        cluster = stack.enter_context(SpecCluster(workers, scheduler, silence_logs=logging.CRITICAL))
        yield stack.enter_context(Client(cluster, set_as_default=False))


def _environment(layout: Layout, worker: int) -> dict[str, str]:
    return {"CUDA_VISIBLE_DEVICES": layout.cards[worker]} if layout.cards else {}
