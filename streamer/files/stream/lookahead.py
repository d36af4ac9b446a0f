"""Looking ahead in a stream: to decide how to read it, or to read it while another core counts."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from threading import Event
from typing import TypeVar

T = TypeVar("T")

# Small items are made further ahead, so that a slow spell of either thread does not stop the other.
_FEWEST_AHEAD, _MOST_AHEAD, _BYTES_AHEAD = 2, 6, 16_000_000
_SECONDS_A_WAIT = 0.1


def again(held: list[T], rest: Iterable[T] = (), failure: Exception | None = None) -> Iterator[T]:
    """The items that were read ahead, and then the rest, or the failure that stopped the reading.

    It empties `held` as it goes, so that each item can be freed once it is used.
    """
    held.reverse()
    while held:
        yield held.pop()
    if failure:
        raise failure
    yield from rest


def ahead(items: Iterator[T], size: Callable[[T], int], meanwhile: Callable[[], None], unwanted: Event) -> Iterator[T]:
    """The same items, made in another thread. Reading and counting are both compiled, so they can overlap.

    `unwanted` is set at the end. Whatever makes an item must heed it, if that can take long.
    """
    pool = ThreadPoolExecutor(1, "reader")
    try:
        coming: deque[Future[T | None]] = deque()
        wanted = _FEWEST_AHEAD
        while True:
            coming.extend(pool.submit(next, items, None) for _ in range(wanted - len(coming)))
            while not wait([coming[0]], _SECONDS_A_WAIT).done:
                meanwhile()
            item = coming.popleft().result()
            if item is None:
                return
            wanted = min(max(_BYTES_AHEAD // max(size(item), 1), _FEWEST_AHEAD), _MOST_AHEAD)
            yield item
            del item
    finally:
        unwanted.set()
        pool.shutdown(cancel_futures=True)
