"""The first call and the hundredth, from 1 to 5,000 scalars of 4 × 1,000 draws.

Each size and function gets a fresh process. After our own calls, it times our warm call in turn
with ArviZ and BlackJAX.
"""

import json
import subprocess
import sys
import time

import numpy as np
from common import as_dataset, best_times, print_table, write_bytecode

SIZES = (1, 10, 30, 100, 400, 1000, 5000)
OPTIONS = {"mcse": {}, "ess": {"method": "mean"}, "summary": {}}
# Large work is as fast at its second call as at its hundredth, so it stops after this time.
# The one call that loads the kernels does not count.
MOST_SECONDS = 3


def measure(name, scalars):
    draws = np.random.default_rng(0).normal(size=(4, 1000, scalars))
    for draw in range(1, 1000):
        draws[:, draw] += 0.5 * draws[:, draw - 1]
    data = as_dataset(draws)

    import mcmc_tavc

    def call_of(module):
        function = getattr(module, name)
        return lambda: function(data, **OPTIONS[name])

    ours = call_of(mcmc_tavc)
    calls = []
    while len(calls) < 3 or (len(calls) < 100 and sum(calls) - max(calls) < MOST_SECONDS):
        start = time.perf_counter()
        ours()
        calls.append(time.perf_counter() - start)

    import arviz

    others = {"arviz": call_of(arviz)}
    if name == "ess":
        import blackjax
        import jax

        jax.config.update("jax_enable_x64", True)
        jitted = jax.jit(blackjax.diagnostics.effective_sample_size)
        on_device = jax.device_put(draws)
        others["blackjax"] = lambda: jitted(on_device).block_until_ready()
    if name == "summary" and scalars > 1000:
        del others["arviz"]  # It takes over half a minute for each call.
    repeat = int(np.clip(2000 // scalars, 3, 40))
    warm, *theirs = best_times(ours, *others.values(), repeat=repeat)
    ratios = {key: seconds / warm for key, seconds in zip(others, theirs, strict=True)}
    return {"first": calls[0], "last": calls[-1], **ratios}


def row(name, scalars):
    command = [sys.executable, "-W", "ignore", __file__, name, str(scalars)]
    found = json.loads(subprocess.check_output(command))
    return [
        f"`{name}`",
        f"{scalars:,}",
        *(f"{1000 * found[key]:,.1f}" for key in ("first", "last")),
        *(f"{found[key]:.1f}×" if key in found else "" for key in ("arviz", "blackjax")),
    ]


if __name__ == "__main__" and len(sys.argv) > 1:
    print(json.dumps(measure(sys.argv[1], int(sys.argv[2]))))
elif __name__ == "__main__":
    write_bytecode()
    row("summary", 1000)  # This fills Numba's cache, as any earlier large call would.
    rows = [row(name, scalars) for name in OPTIONS for scalars in SIZES]
    header = ["Function", "Scalars", "First call, ms", "Hundredth, ms"]
    header += ["As fast as ArviZ", "As fast as BlackJAX"]
    print_table("Everyday sizes", header, rows)
