from .gate import TAVCWarning as TAVCWarning
from .monitor.monitor import Monitor as Monitor
from .monitor.rule import StopRule as StopRule
from .samplers.pymc_callback import TAVCCallback as TAVCCallback
from .samplers.pymc_sample import sample as sample
from .series.bartlett import bartlett_cov as bartlett_cov
from .series.recursions import durbin_levinson as durbin_levinson
from .series.recursions import innovations as innovations
from .stats.precision import ess as ess
from .stats.precision import mcse as mcse
from .stats.precision import mean_ci as mean_ci
from .stats.precision import tavc as tavc
from .stats.summary import summary as summary
from .streaming.recursive import RecursiveTAVC as RecursiveTAVC

__version__: str
