"""Moment least squares, a peer that needs stored draws.

Berg and Song, "Efficient shape-constrained inference for the autocovariance sequence from a
reversible Markov chain", arXiv:2207.12705. A reversible chain's autocovariance is a mixture of
powers x**lag with weights of at least 0. The mixture nearest to the sample autocovariance, with
|x| <= 1 - delta, gives the TAVC.
"""

import numpy as np
from scipy import fft
from scipy.optimize import nnls

# Where x may lie between -(1 - delta) and 1 - delta, on the scale of arctanh.
GRID = np.linspace(-1, 1, 31)
# The share of its estimate that delta gets, since too large a delta cuts the tail off.
CAUTION = 0.8


def _delta(gamma, draws):
    """Give each chain's delta from its first even lag without positive autocovariance, averaged."""
    ended = gamma[:, 2::2] <= 0
    ended[:, -1] = True
    last_lag = np.maximum(2 * ended.argmax(axis=1), 1e-9)
    return CAUTION * np.mean(np.maximum(-np.expm1(-np.log(draws) / (2 * last_lag)), 1 / draws))


def _tavc(gamma, delta):
    x = np.tanh(GRID * np.arctanh(1 - delta))
    lags = min(len(gamma), int(20 / delta))
    target = 2 * np.vander(x, lags, increasing=True) @ gamma[:lags] - gamma[0]
    gram = (1 + np.outer(x, x)) / (1 - np.outer(x, x))
    root = np.linalg.cholesky(gram + 1e-9 * np.diag(gram.diagonal()))
    weights, _ = nnls(root.T, np.linalg.solve(root, target), maxiter=1000)
    return weights @ ((1 + x) / (1 - x))


def tavc(runs):
    """Estimate the TAVC of each run (chain, draw, run), with the chains' autocovariances pooled."""
    draws = runs.shape[1]
    centred = (runs - runs.mean(axis=(0, 1))).transpose(2, 0, 1)
    gamma = fft.irfft(abs(fft.rfft(centred, 2 * draws)) ** 2)[..., :draws] / draws
    return np.array([_tavc(chains.mean(axis=0), _delta(chains, draws)) for chains in gamma])
