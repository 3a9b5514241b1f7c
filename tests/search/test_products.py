"""The kernels' matrix product and inverse, against NumPy."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from search.cases import GOAL

from faa_lightning import Array, System
from faa_lightning._compiled import kernel_in_place
from faa_lightning._search import Problem
from faa_lightning._search.circuit import mask_circuit
from faa_lightning._search.products import aligned_empty, multiply, multiply_add


@kernel_in_place
def both_products(product, total, left, right):
    multiply(product[1:-1, 1:-1], left.T, right)
    multiply_add(total[1:-1, 1:-1], total[1:-1, 1:-1], -0.5, left.T, right)


@given(
    st.sampled_from(
        [(np.complex64, np.complex128), (np.complex64, np.float32), (np.complex128, np.complex128)]
    ),
    st.integers(0, 9),
    st.integers(0, 5),
    st.integers(0, 40),
)
def test_products_of_any_shape_fill_their_slice_and_nothing_else(types, rows, depth, columns):
    rng, (dtype, left_type) = np.random.default_rng([rows, depth, columns]), types
    left, right, start = (
        rng.standard_normal((*shape, 2)) @ [1, 1j]
        for shape in ((depth, rows), (depth, columns), (rows + 2, columns + 2))
    )
    left = left.real if left_type is np.float32 else left
    product, total, expected = start.astype(dtype), start.astype(dtype), np.array([start, start])
    both_products(product, total, left.astype(left_type), right.astype(dtype))
    expected[0, 1:-1, 1:-1] = left.T @ right
    expected[1, 1:-1, 1:-1] -= 0.5 * left.T @ right
    np.testing.assert_allclose([product, total], expected, atol=100 * np.finfo(dtype).eps)


@given(st.integers(1, 30), st.sampled_from([None, 30 - 20j]))
def test_a_circuit_of_any_size_holds_the_inverse_of_its_metric(size, load):
    model = Problem(
        System(Array(shape=(8, 6), active=4, zones=(1, 1), idle_load=load)), GOAL.replace(psll_target_db=None)
    ).model
    ports = np.random.default_rng(size).permutation(48)[:size]
    circuit, block = mask_circuit(model, ports), model.interaction[np.ix_(ports, ports)]
    c0, c1, c2 = circuit.form
    metric = c0 * np.eye(size) + 2 * (c1 * block).real + c2 * block.conj() @ block
    np.testing.assert_allclose(metric @ circuit.inverse.T, np.eye(size), atol=1e-10)


def test_aligned_arrays_start_on_a_cache_line():
    assert all(aligned_empty((size, 3), np.complex64).ctypes.data % 64 == 0 for size in range(1, 20))
