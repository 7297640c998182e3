"""Does one thing at every radio."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor, wait
from typing import Protocol, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


class ForEach(Protocol):
    def __call__(self, action: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]: ...


def for_each(pool: Executor | None) -> ForEach:
    """At once if there is a pool. Simulated radios go in turn, so that a seed fixes the run."""

    def each(action: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
        if not pool:
            return [action(item) for item in items]
        futures = [pool.submit(action, item) for item in items]
        wait(futures)  # none may still be running when a failure is handled
        return [future.result() for future in futures]

    return each
