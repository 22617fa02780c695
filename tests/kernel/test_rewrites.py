"""Formulas and streamed series, against the functions that they were made from."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from mgjax.kernel.formula import Formula
from mgjax.kernel.streaming import streamed

SERIES = np.random.default_rng(0).random(500)


def test_formulas_that_differ_only_in_numbers_have_one_structure():
    def formula(gain, series, curve=jnp.tanh):
        def function(given):
            speeds = given["x"] * series
            return {"y": gain * curve(speeds) + jnp.interp(speeds, jnp.arange(3.0), series[:3])}

        with jax.enable_x64(True):
            return Formula.of(function, {"x": np.float64(1)})

    one, other = formula(2.0, SERIES), formula(3.0, SERIES[::-1].copy())
    assert jax.tree.structure(one) == jax.tree.structure(other)
    assert jax.tree.structure(one) != jax.tree.structure(formula(2.0, SERIES, jnp.sin))
    expected = 2 * np.tanh(1.5 * SERIES) + np.interp(1.5 * SERIES, range(3), SERIES[:3])
    np.testing.assert_allclose(one({"x": 1.5})["y"], expected, 1e-13)
    single = jax.jit(lambda x: one({"x": x}))(np.float32(1.5))["y"]
    assert single.dtype == np.float32
    np.testing.assert_allclose(single, expected, 1e-5)


def test_a_streamed_series_is_never_written_out():
    def function(row, series):
        own = jnp.where(series > row[0], row[1] / series, jnp.full(500, row[0]))
        late = jnp.pad(own[100:-1], (1, 0), constant_values=7.0)

        def year(level):
            return lax.scan(
                lambda x, now: (x / 2 + now[0] * now[1], None), level + own[3], (late, series[100:])
            )[0]

        return lax.while_loop(lambda x: x < 50, lambda x: x + year(x), 0.0) + own.sum()

    rows, series = np.float32([[0.2, 3], [0.7, 5], [0.5, 1]]), SERIES.astype(np.float32)
    plain, quick = (jax.jit(jax.vmap(x, (0, None))) for x in (function, streamed(function, 0)))
    np.testing.assert_allclose(quick(rows, series), plain(rows, series), 1e-6)
    texts = [x.lower(rows, series).compile().as_text() for x in (plain, quick)]
    assert ["[3,500]" in text or "[400,3]" in text for text in texts] == [True, False]
