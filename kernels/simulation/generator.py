"""NumPy's samplers, reseeded for each series from inside compiled code.

`streams` holds the states of sixteen generators: a row for each of SFC64's words a, b, c and its
counter, and a column for each lane. A lane draws exactly what its generator would draw alone.
"""

import ctypes

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros
from numba.np.random._constants import ki_double, wi_double
from numpy.typing import NDArray

from kernels.jit import inlined, lean
from kernels.simd.lanes import WIDTH, Lanes, lane_numbers, load, store, where_less
from kernels.simd.words import (
    lanes_less,
    look_up,
    masked,
    shift_left,
    shift_right,
    word_value,
    wrapping_add,
    xor,
)

State = NDArray[np.uint64]
STATE_WORDS = 4
# For the low nine bits of a word, which choose a layer of NumPy's ziggurat and a sign: the layer's
# signed width, and the height below which a draw is accepted at once.
_ZIGGURAT = np.column_stack([np.append(wi_double, -wi_double), np.tile(ki_double, 2)])
_ONES = np.ones(WIDTH, np.uint64)


def new_generator() -> tuple[np.random.Generator, State]:
    """An SFC64 generator and a view of its four words of state, valid while it lives."""
    bits = np.random.SFC64(0)
    state = np.ctypeslib.as_array((ctypes.c_uint64 * 4).from_address(bits.ctypes.state_address))
    if not np.array_equal(state, bits.state["state"]["state"]):
        raise RuntimeError(f"NumPy {np.__version__} lays out SFC64's state in an unknown way.")
    return np.random.Generator(bits), state


@lean
def reseed(state: State, seed: np.uint64) -> None:
    """SFC64's own seeding: the seed in three words, then twelve rounds."""
    a, b, c, counter = seed, seed, seed, np.uint64(1)
    for _ in range(12):
        drawn = a + b + counter
        rotated = (c << np.uint64(24)) | (c >> np.uint64(40))
        a, b, c = b ^ (b >> np.uint64(11)), c + (c << np.uint64(3)), rotated + drawn
        counter += np.uint64(1)
    state[0], state[1], state[2], state[3] = a, b, c, counter


@inlined
def take_stream(state: State, streams: State, lane: int) -> None:
    """Let the generator go on from a lane's state."""
    for word in range(STATE_WORDS):
        state[word] = streams[word, lane]


@inlined
def put_stream(state: State, streams: State, lane: int) -> None:
    for word in range(STATE_WORDS):
        streams[word, lane] = state[word]


@inlined
def normals(rng: np.random.Generator, state: State, streams: State, wanted: Lanes) -> Lanes:
    """A standard normal number in each lane where `wanted` is positive; the others draw nothing."""
    a, b = load(streams, 0), load(streams, WIDTH)
    c, counter = load(streams, 2 * WIDTH), load(streams, 3 * WIDTH)
    drawn = wrapping_add(wrapping_add(a, b), counter)
    width, limit = look_up(_ZIGGURAT, word_value(shift_left(masked(drawn, 511), 1)), 0)
    height = word_value(masked(shift_right(drawn, 9), 2**52 - 1))
    room = where_less(0.0, wanted, limit, 0.0)
    following = (
        xor(b, shift_right(b, 11)),
        wrapping_add(c, shift_left(c, 3)),
        wrapping_add(xor(shift_left(c, 24), shift_right(c, 40)), drawn),
        wrapping_add(counter, load(_ONES, 0)),
    )
    store(streams, 0, where_less(height, room, following[0], a))
    store(streams, WIDTH, where_less(height, room, following[1], b))
    store(streams, 2 * WIDTH, where_less(height, room, following[2], c))
    store(streams, 3 * WIDTH, where_less(height, room, following[3], counter))
    # One draw in a hundred is not accepted at once. NumPy's sampler makes that one anew.
    result, pending = height * width, lanes_less(0.0, wanted) & ~lanes_less(height, room)
    while pending:
        lane: int = trailing_zeros(pending)  # type: ignore[call-arg]
        take_stream(state, streams, lane)
        result = where_less(abs(lane_numbers() - lane), 0.5, rng.standard_normal(), result)
        put_stream(state, streams, lane)
        pending &= pending - 1
    return result
