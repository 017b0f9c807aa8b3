import jax
import jax.numpy as jnp

from benchmarks.speed.training.step import product_flops


def test_products_are_counted_through_batches_calls_and_each_pass_of_a_scan():
    def function(batch, matrix):
        batch = jax.jit(jnp.matmul)(batch, matrix)
        return jax.lax.scan(lambda carried, _: (jnp.tanh(carried @ matrix[:7]), None), batch, length=4)[0]

    jaxpr = jax.make_jaxpr(function)(jnp.ones((2, 3, 11)), jnp.ones((11, 7)))
    assert product_flops(jaxpr) == 2 * (2 * 3 * 11 * 7) + 4 * 2 * (2 * 3 * 7 * 7)
