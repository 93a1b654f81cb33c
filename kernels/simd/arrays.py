"""Arrays of any length, sixteen values at a time. Sums are taken in one fixed order."""

from kernels.jit import Floats, inlined, lean
from kernels.simd.lanes import (
    WIDTH,
    Lanes,
    broadcast,
    lane,
    lane_numbers,
    load,
    store,
    total,
    where_less,
)


@inlined
def load_from(values: Floats, start: int) -> Lanes:
    """values[start:start + WIDTH], with the last value repeated past the end."""
    if start + WIDTH <= len(values):
        return load(values, start)
    lanes = broadcast(values[len(values) - 1])
    for index in range(len(values) - 2 - start, -1, -1):
        lanes = where_less(lane_numbers(), index + 0.5, values[start + index], lanes)
    return lanes


@inlined
def store_from(values: Floats, start: int, lanes: Lanes) -> None:
    """Write the lanes at `start`, dropping those past the end."""
    if start + WIDTH <= len(values):
        store(values, start, lanes)
        return
    for index in range(len(values) - start):
        values[start + index] = lane(lanes, index)


@lean
def sum_of(values: Floats) -> float:
    whole, partial = len(values) - len(values) % WIDTH, broadcast(0.0)
    for at in range(0, whole, WIDTH):
        partial += load(values, at)
    result = total(partial)
    for at in range(whole, len(values)):
        result += values[at]
    return result


@lean
def dot(first: Floats, second: Floats) -> float:
    whole, partial = len(first) - len(first) % WIDTH, broadcast(0.0)
    for at in range(0, whole, WIDTH):
        partial += load(first, at) * load(second, at)
    result = total(partial)
    for at in range(whole, len(first)):
        result += first[at] * second[at]
    return result
