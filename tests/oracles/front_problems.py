"""Standard problems of several objectives in JAX. The tests check them against pymoo's own."""

import jax.numpy as jnp


def _zdt(shape):
    def costs(x):
        first, g = x[..., 0], 1 + 9 * x[..., 1:].mean(-1)
        return jnp.stack([first, g * shape(first / g, first)], -1)

    return costs


def _dtlz2(objectives):
    def costs(x):
        angles, rest = x[..., : objectives - 1] * jnp.pi / 2, x[..., objectives - 1 :]
        one = jnp.ones_like(x[..., :1])
        cosines = jnp.cumprod(jnp.concatenate([one, jnp.cos(angles)], -1), -1)
        sphere = cosines * jnp.concatenate([jnp.sin(angles), one], -1)
        return (1 + ((rest - 0.5) ** 2).sum(-1, keepdims=True)) * sphere[..., ::-1]

    return costs


def _tnk(x):
    a, b = x[..., 0], x[..., 1]
    inner = 1 + 0.1 * jnp.cos(16 * jnp.arctan(a / b)) - a**2 - b**2
    outer = 2 * ((a - 0.5) ** 2 + (b - 0.5) ** 2) - 1
    return x, jnp.maximum(inner, 0) + jnp.maximum(outer, 0)


# Each objective, with the arguments of pymoo's `get_problem`.
PROBLEMS = {
    "zdt1": (_zdt(lambda r, _: 1 - jnp.sqrt(r)), {"name": "zdt1"}),
    "zdt3": (_zdt(lambda r, f: 1 - jnp.sqrt(r) - r * jnp.sin(10 * jnp.pi * f)), {"name": "zdt3"}),
    "dtlz2-3": (_dtlz2(3), {"name": "dtlz2", "n_var": 12, "n_obj": 3}),
    "tnk": (_tnk, {"name": "tnk"}),
}
