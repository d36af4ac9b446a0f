"""Round lengths of time and round numbers of events, as a user would write them."""

from streamer.config.values import Duration, duration

_UNITS = ("y", "d", "h", "m", "s", "ms")
_STEPS = {
    "ms": (1, 2, 5, 10, 20, 50, 100, 200, 500),
    "s": (1, 2, 5, 10, 30),
    "m": (1, 2, 5, 10, 30),
    "h": (1, 2, 4, 8, 12),
    "d": (1, 2, 4, 7, 14, 30, 60, 90, 180),
    "y": tuple(2**power for power in range(13)),
}

# Both rise, by about a doubling at each step.
ROUND_DURATIONS = [duration(f"{number}{unit}") for unit, numbers in _STEPS.items() for number in numbers]
ROUND_NUMBERS: list[int] = [digit * 10**power for power in range(12) for digit in (1, 2, 5)]


def written(length: Duration | int) -> str | int:
    """As a setting takes it.

    >>> written(duration("730d")), written(duration("1.5h")), written(500)
    ('2y', '90m', 500)
    """
    if isinstance(length, int):
        return length
    sizes = {unit: duration(f"1{unit}").ms for unit in _UNITS}
    return next(f"{length.ms // size}{unit}" for unit, size in sizes.items() if length.ms % size == 0)
