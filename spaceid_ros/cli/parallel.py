"""Runs trials on the local cores or on a Dask cluster."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from multiprocessing import get_context
from typing import Any, TypeVar

from spaceid_ros.errors import InputError
from spaceid_ros.reports import terminal

T = TypeVar("T")


def run_trials(function: Callable[[int], T], seeds: Sequence[int], workers: int = 0, cluster: str = "") -> list[T]:
    """Return `function` of each seed, in order. The results do not depend on where they are worked out."""
    if cluster:
        return _on_cluster(function, seeds, cluster)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    pool = ProcessPoolExecutor(min(workers or cores, len(seeds)), get_context("spawn"))
    try:
        return _gathered([pool.submit(function, seed) for seed in seeds], as_completed)
    finally:
        pool.shutdown(cancel_futures=True)


def _on_cluster(function: Callable[[int], T], seeds: Sequence[int], address: str) -> list[T]:
    try:
        import distributed
    except ImportError:
        raise InputError("--cluster needs Dask. Install it with: pip install 'dask[distributed]'") from None
    try:
        client = distributed.Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at '{address}': {error}") from None
    with client:
        return _gathered(client.map(function, seeds, pure=False), distributed.as_completed)


def _gathered(futures: list[Any], completed: Callable[[list[Any]], Any]) -> list[Any]:
    with terminal.progress("Trials", len(futures)) as advance:
        for done, future in enumerate(completed(futures), 1):
            future.result()
            advance(done)
    return [future.result() for future in futures]
