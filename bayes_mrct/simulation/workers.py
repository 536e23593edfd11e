"""Running chunks in this process, on this machine's cores, or on a Dask cluster.

Whichever it is, results come back in the order of the chunks, and few wait to be collected.
"""

import os
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable
from contextlib import ExitStack
from functools import cache, partial
from itertools import chain, islice
from typing import Any, TypeVar

from bayes_mrct.arguments import check_integer
from bayes_mrct.errors import ConvergenceError, InputError

Task = TypeVar("Task")
Result = TypeVar("Result")

_RESUME = "With checkpoints, running the study again resumes it."
_CONNECT_SECONDS = 20


def run_locally(
    work: Callable[[Task], Result], tasks: Iterable[Task], workers: int | None
) -> Generator[Result, None, None]:
    """Run on ``workers`` processes, or on every core that this process may use."""
    import joblib
    from joblib.externals.loky.process_executor import TerminatedWorkerError

    tasks = iter(tasks)
    first = list(islice(tasks, workers or joblib.cpu_count()))
    if len(first) < 2:
        yield from map(work, chain(first, tasks))
        return
    with joblib.parallel_config("loky", inner_max_num_threads=1):
        pool = joblib.Parallel(
            len(first), return_as="generator", batch_size=1, pre_dispatch="3*n_jobs"
        )
    try:
        yield from pool(
            map(joblib.delayed(partial(_as_worker, os.getpid(), work)), chain(first, tasks))
        )
    except TerminatedWorkerError:
        raise ConvergenceError(
            f"A worker process was stopped from outside, as happens when memory runs out. {_RESUME}"
        ) from None


def _as_worker(parent: int, work: Callable[[Task], Result], task: Task) -> Result:
    if os.getpid() != parent:
        _follow_parent()
    return work(task)


@cache
def _follow_parent() -> None:
    """End this worker when its parent does: one that is killed cannot stop its workers itself."""

    def watch(own_parent: int) -> None:
        while os.getppid() == own_parent:
            time.sleep(1)
        os._exit(1)

    threading.Thread(target=watch, args=[os.getppid()], daemon=True).start()


def check_workers(workers: Any, scheduler: Any) -> None:
    """Refuse anything but a number of workers, a scheduler's address or a Dask client."""
    if workers is not None:
        check_integer("workers", workers, 1, 1024)
    if scheduler is None:
        return
    if workers is not None:
        raise InputError("Give either workers, for this machine, or a scheduler; not both.")
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "A scheduler needs Dask. Install it with: pip install 'bayes-mrct[dask]'"
        ) from None
    if not (isinstance(scheduler, Client) or (isinstance(scheduler, str) and scheduler.strip())):
        raise InputError(
            "scheduler must be a Dask client, or the address that the scheduler printed when it "
            f"started, in the form tcp://HOST:PORT; got {scheduler!r}."
        )


def run_on_dask(
    work: Callable[[Task], Result], tasks: Iterable[Task], scheduler: Any
) -> Generator[Result, None, None]:
    """Run on a cluster. The scheduler gives a lost worker's chunks to the others."""
    from distributed import KilledWorker

    waiting: deque[Any] = deque()
    tasks = iter(tasks)
    with ExitStack() as stack:
        client = scheduler
        if isinstance(scheduler, str):
            client = stack.enter_context(_connect(scheduler))
        try:
            while True:
                # Workers may join at any time, as they do from a batch queue.
                room = max(8, 4 * sum(client.nthreads().values())) - len(waiting)
                for task in islice(tasks, max(room, 0)):
                    waiting.append(client.submit(work, task, pure=False))
                if not waiting:
                    return
                yield waiting[0].result()
                waiting.popleft()
        except KilledWorker:
            raise ConvergenceError(
                "Several workers in turn died on one chunk, as happens when they have too little "
                f"memory. {_RESUME}"
            ) from None
        finally:
            if waiting and client.status == "running":
                client.cancel(list(waiting))


def _connect(address: str) -> Any:
    from distributed import Client

    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answered at {address!r} ({error}). Give the address that the "
            "scheduler printed when it started."
        ) from None
