"""Running independent tasks in this process, on local cores, or on a Dask cluster."""

from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import ExitStack, closing
from numbers import Integral
from typing import Any

from bayescens.core.support.progress import track


def run(
    function: Callable[[Any], Any], tasks: Sequence[Any], workers: Any, label: str, shown: bool
) -> Generator[tuple[int, Any], None, None]:
    """Yield (the task's number, its result) as the tasks finish, each exactly once.

    ``workers`` is a number of processes (-1 for all cores), a Dask client, or a scheduler's
    address. A task has to carry its own seed, so that where it runs makes no difference.
    """
    check_workers(workers)
    if not isinstance(workers, Integral):
        results = _on_cluster(function, tasks, workers)
    elif workers == 1 or len(tasks) < 2:
        results = (_numbered(function, *pair) for pair in enumerate(tasks))
    else:
        from joblib import Parallel, delayed

        pool = Parallel(int(workers), return_as="generator_unordered")
        results = pool(delayed(_numbered)(function, *pair) for pair in enumerate(tasks))
    with closing(results):  # type: ignore[type-var]
        yield from track(results, len(tasks), label, shown)


def check_workers(workers: Any) -> None:
    """Refuse anything that `run` cannot use."""
    is_count = isinstance(workers, Integral) and not isinstance(workers, bool)
    if not (
        (is_count and (workers >= 1 or workers == -1))
        or isinstance(workers, str)
        or hasattr(workers, "submit")
    ):
        raise ValueError(
            "workers must be a number of processes (-1 for all cores), a Dask client, or a "
            f"scheduler's address, not {workers!r}."
        )


def _numbered(function: Callable[[Any], Any], number: int, task: Any) -> tuple[int, Any]:
    return number, function(task)


def _on_cluster(
    function: Callable[[Any], Any], tasks: Sequence[Any], where: Any
) -> Iterator[tuple[int, Any]]:
    try:
        import distributed
    except ImportError:
        raise ImportError('A cluster needs the extra "dask": pip install ".[dask]"') from None

    with ExitStack() as stack:
        client = where
        if isinstance(where, str):
            client = stack.enter_context(
                distributed.Client(where, set_as_default=False, timeout=15)
            )
        # Nothing is scattered, so the scheduler can repeat whatever a dead worker held.
        futures: list[Any] = []
        stack.callback(client.cancel, futures)
        for number, task in enumerate(tasks):
            futures.append(client.submit(_Task(function, number, task), pure=False))
        for future in distributed.as_completed(futures, loop=client.loop):
            yield future.result()


class _Task:
    """Hides a task's contents from Dask, which would read its tuples and strings as a graph."""

    def __init__(self, function: Callable[[Any], Any], number: int, task: Any) -> None:
        self._arguments = function, number, task

    def __call__(self) -> tuple[int, Any]:
        return _numbered(*self._arguments)
