"""Each of JAX's operations gives the same inside a kernel as it does by itself."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from mgjax.kernel import elements
from mgjax.kernel.fusing import NoKernelError, fused

RANDOM = np.random.default_rng(0)
TABLE = RANDOM.normal(size=(3, 4)).astype(np.float32)


def halved_until_small(x, n):
    return lax.while_loop(lambda s: s[0] > 0.1, lambda s: (s[0] / 2, s[1] + 1), (abs(x[0, 0]), n))


def running_totals(x, _):
    return lax.scan(lambda total, row: (total + row, total * row), 0 * x[0], x, reverse=True)


# Each takes a matrix, and a whole number that differs by design and can be outside any range.
OPERATIONS = {
    "broadcast": lambda x, n: x[:, :1] * x[0] + n,
    "reshape": lambda x, n: (x.reshape(2, -1), x[None, :, None], lax.reshape(x, (x.size,), (1, 0))),
    "transpose": lambda x, n: x.reshape(2, 2, -1).transpose(2, 0, 1),
    "slices": lambda x, n: (x[1:, ::2], x[::-1], jnp.split(x, [1], 1), jnp.unstack(x, axis=1)),
    "joins": lambda x, n: (jnp.concatenate([x, x[:0], -x[:1]]), jnp.stack([x, -x], 1)),
    "tile": lambda x, n: (jnp.tile(x, (2, 1)), jnp.roll(x, n, 0)),
    "pad": lambda x, n: (lax.pad(x, 7.0, [(2, -1, 0), (0, 1, 2)]), jnp.pad(x, 1, "wrap")),
    "dynamic slice": lambda x, n: lax.dynamic_slice(x, (n, n - 1), (2, 2)),
    "update slice": lambda x, n: lax.dynamic_update_slice(x, -x[:2, :2], (n, 0 * n + 1)),
    "gather": lambda x, n: (x[jnp.stack([n, 1])], jnp.asarray(TABLE)[n, jnp.arange(2)]),
    "filled gather": lambda x, n: jnp.take(x, jnp.stack([n, 1]), 1, mode="fill", fill_value=9),
    "paired gather": lambda x, n: jax.vmap(lambda row, i: row[i])(x, jnp.arange(len(x)) + n),
    "scatter": lambda x, n: (x.at[n].set(5), x.at[jnp.stack([n, n]), 1].add(1, mode="clip")),
    "dropped window": lambda x, n: lax.scatter_add(
        x[0], n[None], x[1, :2], lax.ScatterDimensionNumbers((0,), (), (0,)), mode="drop"
    ),
    "unsigned index": lambda x, n: x.at[n.astype("u4")].get(mode="clip"),
    "truth": lambda x, n: (
        jnp.minimum(x > 0, x < 1),
        (x > 2).max(),
        x.at[n].max(0),
        x.at[1].min(0),
    ),
    "place of NaN": lambda x, n: jnp.log(x + 1).argmax(1),
    "small whole numbers": lambda x, n: jnp.dot(
        *[(40 * x[0]).astype("i1")] * 2, preferred_element_type="i4"
    ),
    "sums": lambda x, n: (
        x.sum(),
        x.max(0),
        x.min(1),
        x[:2].prod(0),
        (x > 1).any(),
        (x > -9).all(),
    ),
    "places": lambda x, n: (x.argmax(0), x.argmin(), (x > 0).argmax(1)),
    "running": lambda x, n: (x[:3].cumsum(0), lax.cummax(x[:3], 1, True), lax.cummin(x[:3], 0)),
    "products": lambda x, n: (x @ TABLE.T, jnp.einsum("ij,ij->j", x, x)),
    "rounding": lambda x, n: (jnp.round(n / 2), lax.round(n / 2), jnp.round(3 * x), jnp.ceil(x)),
    "whole numbers": lambda x, n: (n // 3, n % 3, jnp.isfinite(1 / n), lax.clamp(-n, n, 2 + n)),
    "interpolation": lambda x, n: jnp.interp(x[0], jnp.arange(4.0), x[1]),
    "switch": lambda x, n: lax.switch(n, [lambda: x, lambda: x * x.sum(), lambda: -x]),
    "while": halved_until_small,
    "mapped while": lambda x, n: jax.vmap(halved_until_small, (0, 0))(x[:2, None], x[:2] + n),
    "scan": running_totals,
    "stacked": lambda x, n: lax.scan(lambda k, _: (k + 1, x * k), n, length=2),
}


def in_a_loop(operation):
    """The loop that becomes the kernel. It stores each result, by a traced index if it is large."""

    def turn(x, n, _):
        return n + 1, operation(x, n)

    return lambda x, n: lax.scan(lambda *state: turn(x, *state), n, length=2)


def assert_same_in_a_kernel(function, *arguments, mapped=jax.vmap):
    found = jax.jit(mapped(fused(function))).trace(*arguments)
    assert str(found.jaxpr).count("loop_kernel") == 1
    expected = jax.jit(mapped(function))(*arguments)
    for one, other in zip(*map(jax.tree.leaves, (found.lower().compile()(*arguments), expected))):  # noqa: B905
        assert (one.shape, one.dtype) == (other.shape, other.dtype)
        np.testing.assert_allclose(one, other, rtol=2e-5, atol=2e-5)


@pytest.mark.slow
@pytest.mark.parametrize("rows", [3, 300])
@pytest.mark.parametrize("name", OPERATIONS)
def test_an_operation_on_a_small_or_a_large_array(name, rows):
    matrices = np.random.default_rng(rows).normal(size=(9, rows, 4)).astype(np.float32)
    numbers = np.int32([-200, -3, -1, 0, 1, 2, 3, 5, 200])
    assert_same_in_a_kernel(in_a_loop(OPERATIONS[name]), matrices, numbers)


def test_nested_maps_share_what_does_not_differ_and_fill_more_than_one_warp():
    def level(size, series, gain):
        return lax.scan(lambda x, flow: (jnp.clip(gain * x + flow, 0, size), x), 0.0, series)

    def mapped(function):
        return jax.vmap(jax.vmap(function, (0, None, None)), (None, 1, None))

    sizes, series = RANDOM.random(23, np.float32), RANDOM.normal(size=(50, 3)).astype(np.float32)
    assert_same_in_a_kernel(level, sizes, series, np.float32(0.9), mapped=mapped)


def test_an_empty_batch_gives_empty_results():
    assert_same_in_a_kernel(lambda x: running_totals(x, None), np.zeros((0, 3, 4), np.float32))


def test_a_long_loop_that_does_not_fit_in_a_thread_is_refused_with_the_cause():
    def sorting(x):
        return lax.scan(lambda x, _: (jnp.sort(-x), None), x, length=8760)[0]

    with pytest.raises(NoKernelError, match="8,760 steps uses sort"):
        fused(sorting)(TABLE)
    np.testing.assert_array_equal(fused(sorting, kernels=False)(TABLE), sorting(TABLE))


def test_what_is_never_read_is_no_obstacle_even_in_a_while_loop():
    def doubled(x):
        state = x, jnp.zeros(9999)
        return lax.while_loop(lambda s: s[0] < 9, lambda s: (2 * s[0], jnp.sort(s[1])), state)[0]

    assert_same_in_a_kernel(doubled, np.float32([1, 5, 20]))


def test_indices_are_laid_out_as_in_numpy():
    for flat, index in enumerate(np.ndindex(2, 1, 3)):
        assert (elements.ravel(index, (2, 1, 3)), elements.unravel(flat, (2, 1, 3))) == (
            flat,
            index,
        )
