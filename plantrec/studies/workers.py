"""Work shared among local processes, or among the workers of a Dask cluster.

    with in_order(job, items, workers=4) as results:
        for result in results:
            ...

`job` is any callable that pickles, such as a dataclass that holds a `Plant`. Each process unpickles it once,
so what it caches lasts from item to item. Its result must depend on the item alone: then the results are the
same for any number of workers. Items are drawn only a few ahead of the results, so memory stays flat.
"""

from __future__ import annotations

import contextlib
import multiprocessing
import pickle
import signal
import threading
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from plantrec.errors import InputError, SolveError
from plantrec.version import __version__

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

MOST_WORKERS = 61  # Windows can wait on no more
CONNECT_SECONDS = 15
_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")

_jobs: dict[str, Any] = {}  # in a worker
_turn = threading.Lock()


def check_workers(workers: int | None, scheduler: Any = None) -> None:
    if workers is not None and (isinstance(workers, bool) or not isinstance(workers, int) or workers < 1):
        raise InputError(f"workers is {workers!r}. Give a whole number, 1 or more.")
    if workers is not None and scheduler is not None:
        raise InputError("Give workers or a scheduler, not both: a Dask cluster has its own workers.")


@contextlib.contextmanager
def in_order(
    job: Callable[[Item], Outcome], items: Iterable[Item], workers: int | None = None, scheduler: Any = None
) -> Iterator[Iterator[Outcome]]:
    """The results of `job` on each item. Leaving the block, by Ctrl-C too, stops the work.

    `workers` of None or 1 works in this process. `scheduler` is a Dask scheduler's address, or a client.
    """
    check_workers(workers, scheduler)
    if scheduler is not None:
        with _cluster(job, items, scheduler) as results:
            yield results
    elif workers in (None, 1):
        with threadpool_limits(1):  # as in the workers: the order of a sum depends on the threads
            yield map(job, items)
    else:
        with _processes(job, items, min(workers or 1, MOST_WORKERS)) as results:
            yield results


@contextlib.contextmanager
def _processes(job: Any, items: Iterable[Any], workers: int) -> Iterator[Iterator[Any]]:
    # Loky starts fresh interpreters without importing the user's script again, so that needs no guard.
    import loky

    key = uuid.uuid4().hex
    pool = loky.ProcessPoolExecutor(
        workers, initializer=_start, initargs=(key, _packed(job)), env=dict.fromkeys(_THREADS, "1")
    )
    try:
        yield _ahead(lambda item: pool.submit(_work, key, None, item), items, 2 * workers)
        pool.shutdown()
    except loky.BrokenProcessPool:
        raise SolveError("A worker process died, perhaps for lack of memory. Use fewer workers.") from None
    finally:
        pool.shutdown(kill_workers=True)


@contextlib.contextmanager
def _cluster(job: Any, items: Iterable[Any], scheduler: Any) -> Iterator[Iterator[Any]]:
    try:
        import distributed
    except ImportError:
        raise InputError('A Dask cluster needs the dask extra: pip install "plantrec[dask]".') from None
    with contextlib.ExitStack() as stack:
        client = scheduler
        if not isinstance(client, distributed.Client):
            client = stack.enter_context(_connected(distributed, scheduler))
        _check_cluster(client)
        key = uuid.uuid4().hex
        # As a task's result, the job travels once to each worker, and survives the loss of any.
        packed = client.submit(bytes, _packed(job), pure=False)
        ahead = 2 * len(client.nthreads()) + 2
        try:
            yield _ahead(lambda item: client.submit(_work, key, packed, item, pure=False), items, ahead)
        except (distributed.KilledWorker, distributed.CancelledError) as error:
            raise SolveError(f"The Dask cluster gave up the work: {error}") from None


def _connected(distributed: Any, address: Any) -> Any:
    if not isinstance(address, str) or not address.strip():
        raise InputError(f"The scheduler is {address!r}. Give its address, like tcp://host:8786.")
    try:
        return distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}). Start one with `dask scheduler`, and give "
            "the address that it prints."
        ) from None


def _check_cluster(client: Any) -> None:
    def version() -> str | None:  # local, so that it is sent whole to workers that lack the package
        try:
            import plantrec.version
        except ImportError:
            return None
        return plantrec.version.__version__

    try:
        client.wait_for_workers(1, timeout=CONNECT_SECONDS)
    except TimeoutError:
        raise InputError("The Dask cluster has no workers. Start some with `dask worker ADDRESS`.") from None
    for worker, found in client.run(version).items():
        if found != __version__:
            has = f"plantrec {found}" if found else "no plantrec"
            raise InputError(f"The Dask worker {worker} has {has}. Install plantrec {__version__} there.")


def _ahead(submit: Callable[[Any], Any], items: Iterable[Any], count: int) -> Iterator[Any]:
    futures: deque[Any] = deque()
    for item in items:
        futures.append(submit(item))
        if len(futures) >= count:
            yield futures.popleft().result()
    while futures:
        yield futures.popleft().result()


def _packed(job: Any) -> bytes:
    import cloudpickle

    try:
        return cloudpickle.dumps(job)
    except (pickle.PicklingError, TypeError, AttributeError) as error:
        raise InputError(
            f"The case cannot be sent to other processes ({error}). Run it without workers."
        ) from None


def _start(key: str, packed: bytes) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    # Else the locks that libraries make on import are reported as leaked when a worker is stopped.
    multiprocessing.set_start_method(None, force=True)
    _jobs[key] = packed


def _work(key: str, packed: bytes | None, item: Any) -> Any:
    # One at a time in a process: Pyomo and Ipopt are not safe across the threads of a Dask worker.
    with _turn:
        if key not in _jobs:
            for old in list(_jobs)[:-1]:
                del _jobs[old]
            _jobs[key] = packed
        if isinstance(_jobs[key], bytes):
            _jobs[key] = pickle.loads(_jobs[key])
        with threadpool_limits(1):
            return _jobs[key](item)
