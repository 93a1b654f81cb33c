"""Complex lanes and records, against NumPy."""

from fractions import Fraction
from typing import Annotated

import numba
import numpy as np

from kernels.simd.complex_lanes import Complex, as_complex, polar, root, size
from kernels.simd.lanes import WIDTH, Lanes, lane_numbers
from kernels.simd.records import doubles_in, fill, laid_over, record

complexes_in = laid_over(Complex)


def packed(rows):
    return np.stack([np.real(rows), np.imag(rows)], axis=1).astype(float)


def expressions(a, b, c, r, x):
    """Each operator with each kind of operand on each side: complex, real lanes and scalars."""
    d = a * 1
    d += b
    d *= c
    d -= r
    d /= x
    return (
        *(a + b, a + r, r + a, a + x, 2 + a, a - b, a - r, r - a, a - x, x - a, -a),
        *(a * b, a * r, r * a, a * x, 2 * a, a / b, a / r, r / a, a / x, 1 / a, d),
        *(a + b * c, a - b * c, b * c + a, b * c - a, b * c - r, x - r * c, a * b - b * c),
        *(r * r - a, a + r * r, a - b / c, -(a * b) + c),
    )


def test_operators_agree_with_numpy():
    compiled = numba.njit(expressions)

    @numba.njit
    def evaluate(given, found):
        z, results = complexes_in(given), complexes_in(found)
        for index, value in enumerate(compiled(z[0], z[1], z[2], z[3].real, 0.7)):
            results[index] = value

    z = np.random.default_rng(0).normal(size=(4, WIDTH, 2)) @ [1, 1j]
    expected = packed(expressions(*z[:3], z[3].real, 0.7))
    found = np.empty_like(expected)
    evaluate(packed(z), found)
    np.testing.assert_allclose(found, expected, rtol=1e-13, atol=1e-14)


def test_functions_agree_with_numpy():
    @numba.njit
    def evaluate(given, found):
        z, results = complexes_in(given)[0], complexes_in(found)
        results[0], results[1] = root(z), polar(z.imag, z.real)
        results[2], results[3] = complex(1, size(z)), as_complex(3.0)

    z = np.linspace(-3, 3, WIDTH) + 1j * np.geomspace(1e-12, 5, WIDTH)
    turned = z.imag * np.exp(2j * np.pi * z.real)
    expected = [np.sqrt(z), turned, 1 + 1j * (abs(z.real) + z.imag), np.full(WIDTH, 3.0)]
    found = np.empty((4, 2, WIDTH))
    evaluate(packed([z]), found)
    np.testing.assert_allclose(found[:, 0] + 1j * found[:, 1], expected, rtol=1e-14)
    np.testing.assert_allclose(found[0], packed(expected)[0], rtol=1e-14)


def test_a_sum_is_fused_with_its_product_as_for_real_lanes():
    @numba.njit
    def evaluate(given):
        z = complexes_in(given)
        a, b = z[0], z[1]
        z[0], z[1] = a - b * b, complex(a.real - b.real * b.real, 0.0)

    b = 1 + 2.0**-30
    values = packed([np.full(WIDTH, b * b), np.full(WIDTH, b)])
    evaluate(values)
    # A processor with no fused instruction gives 0 for both.
    assert values[1, 0, 0] in (float(Fraction(b * b) - Fraction(b) ** 2), 0.0)
    np.testing.assert_array_equal(values[0], values[1])


@record
class Inner:
    count: int
    z: Complex


@record
class Outer:
    x: float
    coefficients: Annotated[list[float], WIDTH]
    inner: Annotated[list[Inner], 2]
    lanes: Lanes


def test_each_field_of_a_record_has_its_own_place():
    outers_in = laid_over(Outer)

    @numba.njit
    def write(work):
        outer = outers_in(work)[1]
        outer.x, outer.lanes = 5, -lane_numbers()
        fill(outer.coefficients, lane_numbers())
        outer.coefficients[2] += outer.x
        outer.inner[1].count, outer.inner[1].z = 7, complex(outer.lanes, 2.0)
        return outer.inner[1].count

    # Vectors start on cache lines of eight doubles.
    assert (doubles_in(Inner), doubles_in(Outer)) == (40, 120)
    work, expected, numbers = np.zeros((3, 120)), np.zeros((3, 120)), np.arange(WIDTH)
    assert write(work) == 7
    expected[1, 0], expected[1, 8:24], expected[1, 104:] = 5, numbers + 5 * (numbers == 2), -numbers
    expected[1, 72:88], expected[1, 88:104] = -numbers, 2
    expected.view(np.int64)[1, 64] = 7
    np.testing.assert_array_equal(work, expected)
