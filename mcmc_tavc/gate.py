"""The path under which `TAVCWarning` was first released, which warning filters may name."""

from mcmc_tavc.core.report import TAVCWarning

__all__ = ["TAVCWarning"]
