"""Random-walk Metropolis on the posteriors, by BlackJAX, made once and kept in benchmarks/cache."""

import numpy as np
from long_runs import CACHE

CHAINS, LENGTH = 100, 12_000
ADAPTATION_ROUNDS, ADAPTATION_STEPS = 8, 400


def _sample(name):
    import blackjax
    import jax
    from jax.flatten_util import ravel_pytree
    from posteriors import POSTERIORS
    from pymc.sampling.jax import get_jaxified_graph, get_jaxified_logp

    model = POSTERIORS[name].model()
    start = model.initial_point()
    origin, unravel = ravel_pytree([start[value.name] for value in model.value_vars])
    log_density = get_jaxified_logp(model)
    outputs = model.replace_rvs_by_values(model.free_RVs + model.deterministics)
    constrain = get_jaxified_graph(model.value_vars, outputs)

    def chain(key, position, factor, length):
        walk = blackjax.normal_random_walk(lambda x: log_density(unravel(x)), factor)

        def step(state, key):
            state, _ = walk.step(key, state)
            return state, state.position

        return jax.lax.scan(step, walk.init(position), jax.random.split(key, length))[1]

    run = jax.jit(jax.vmap(chain, (0, 0, None, None)), static_argnums=3)
    keys = jax.random.split(jax.random.key(POSTERIORS[name].seed), (ADAPTATION_ROUNDS + 1, CHAINS))
    positions, factor = np.tile(origin, (CHAINS, 1)), 0.03 * np.eye(len(origin))
    for own in keys[1:]:
        path = np.asarray(run(own, positions, factor, ADAPTATION_STEPS))
        positions, later = path[:, -1], path[:, ADAPTATION_STEPS // 2 :].reshape(-1, len(origin))
        # The optimal scaling for a normal target, of Roberts, Gelman and Gilks (1997).
        factor = np.linalg.cholesky(np.cov(later.T)) * 2.38 / np.sqrt(len(origin))
    values = jax.jit(jax.vmap(jax.vmap(lambda x: ravel_pytree(constrain(*unravel(x)))[0])))
    return np.asarray(values(run(keys[0], positions, factor, LENGTH)), np.float32)


def load(name):
    """Give independent runs (run, chain, draw, scalar), with the scalars of `long_runs`."""
    path = CACHE / f"{name}.metropolis.npy"
    if not path.exists():
        np.save(path, _sample(name))
    return np.load(path).astype(float).reshape(CHAINS // 4, 4, LENGTH, -1)
