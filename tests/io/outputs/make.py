"""Write the outputs of Cobaya and GetDist, and print GetDist's means of them."""

import numpy as np


def cobaya():
    from cobaya import run

    prior = {"prior": {"min": -10, "max": 10}, "ref": 1, "proposal": 1}
    run(
        {
            "likelihood": {"toy": "lambda a, b: -((a - 1) ** 2 + b**2) / 2"},
            "params": {"a": prior, "b": prior, "total": {"derived": "lambda a, b: a + b"}},
            "sampler": {"mcmc": {"max_samples": 70, "seed": 1}},
            "output": "cobaya/toy",
        },
        force=True,
    )


def getdist():
    from getdist import MCSamples, loadMCSamples

    rng = np.random.default_rng(1)
    draws = rng.normal(size=(80, 2))
    samples = MCSamples(
        samples=[draws],
        weights=[np.exp(draws[:, 0] / 2)],
        loglikes=[(draws**2).sum(axis=1) / 2],
        names=["a", "b"],
        labels=[r"\alpha", r"\beta"],
    )
    samples.addDerived(draws.sum(axis=1), "total", r"\alpha + \beta")
    samples.saveChainsAsText("getdist/toy", properties={"ignore_rows": 0.25})
    for root in ("cobaya/toy", "getdist/toy"):
        print(root, loadMCSamples(f"./{root}", no_cache=True).getMeans())


if __name__ == "__main__":
    cobaya()
    getdist()
