"""Every part of another library that we replace, or use although the library may change it.

An adapter calls `check` before it samples, so a part that is gone costs no run.
"""

import inspect
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from importlib import import_module
from pkgutil import resolve_name
from typing import Any

from mcmc_tavc.samplers.libraries import standing_in


@dataclass(frozen=True)
class Internal:
    """The attribute ``name`` of a module or class, or of that class's objects."""

    owner: str
    name: str

    @property
    def is_there(self) -> bool:
        """Whether the installed version of the library has this part."""
        try:
            owner = resolve_name(self.owner)
        except (ImportError, AttributeError):
            return False
        return hasattr(owner, self.name) or _sets_attribute(owner, self.name)

    def check(self) -> None:
        """Say that this part is gone, if it is."""
        if not self.is_there:
            library = self.owner.replace(":", ".").partition(".")[0]
            version = getattr(import_module(library), "__version__", "")
            raise RuntimeError(
                f"mcmc-tavc cannot watch {library} {version}, which has no {self}. "
                "Upgrade mcmc-tavc, or sample without it and use mt.summary afterwards."
            )

    def get(self, instance: object = None) -> Any:
        """Give this part of the module or class, or of one ``instance`` of the class."""
        if instance is not None:
            return getattr(instance, self.name)
        self.check()
        return getattr(resolve_name(self.owner), self.name)

    def set(self, instance: object, value: object) -> None:
        """Set this attribute of an object."""
        setattr(instance, self.name, value)

    def replaced_by(self, stand_in: Callable[..., Any]) -> AbstractContextManager[None]:
        """Stand in for this function, as `standing_in` does."""
        self.check()
        return standing_in(resolve_name(self.owner), self.name, stand_in)

    def __str__(self) -> str:
        return f"{self.owner.replace(':', '.')}.{self.name}"


def _sets_attribute(owner: object, name: str) -> bool:
    """Tell whether a method of a class uses this attribute, before any of its objects exists."""
    classes = owner.__mro__ if isinstance(owner, type) else ()
    members = [each for kind in classes for each in vars(kind).values()]
    getters = [each.fget for each in members if isinstance(each, property)]
    methods = [each for each in members + getters if inspect.isfunction(each)]
    return any(name in inspect.unwrap(method).__code__.co_names for method in methods)


def check(*parts: Internal) -> None:
    """Fail now if any of these parts is gone."""
    for part in parts:
        part.check()


# Functions that we replace, for the calling thread only.

# PyMC would allocate every row up to the cap before the first draw.
INIT_TRACES = Internal("pymc.sampling.mcmc", "init_traces")
# Here the chains get their starts, and are cut to one length before PyMC can drop any of them.
SAMPLE_IN_WORKERS = Internal("pymc.sampling.mcmc", "_mp_sample")
# The same for one core, where PyMC would also go on to the next chain after Ctrl-C.
SAMPLE_IN_PROCESS = Internal("pymc.sampling.mcmc", "_sample_many")
# PyMC serves the first worker that is ready, so the first chains would run far ahead.
RECEIVE_DRAW = Internal("pymc.sampling.parallel:ProcessAdapter", "recv_draw")
# nutpie has no callback with draws. PyMC still decides on the arguments and on the groups.
NUTPIE_SAMPLE = Internal("nutpie", "sample")
# Libraries that are built on PyMC call this, and `stop_when` must see those calls.
PYMC_SAMPLE = Internal("pymc", "sample")
# Inside `stop_when`, we must learn that a call of ``pm.sample`` comes from this Bambi model.
BAMBI_FIT = Internal("bambi:Model", "fit")
# In Bambi 0.21, this would give a deprecation warning of xarray at every check.
BAMBI_AS_DATASET = Internal("bambi.backend.pymc", "as_dataset")
# A refit takes what these three have compiled or found out before.
COMPILE_FUNCTION = Internal("pytensor", "function")
NUTPIE_COMPILE = Internal("nutpie", "compile_pymc_model")
ASSIGN_STEP_METHODS = Internal("pymc.sampling.mcmc", "assign_step_methods")
# It would fix the size of the Deterministics, which may have a value for each row of the data.
NUTPIE_EXPANSION = Internal("nutpie.compile_pymc", "_make_c_expand_func")

# Parts that we only use.

# With these, a compiled model gets data of another size. If one is gone, nutpie compiles again.
NUTPIE_EXTRACTION = Internal("nutpie.compile_pymc", "make_extraction_fn")
NUTPIE_LAYOUT = [
    Internal("nutpie.compile_pymc:CompiledPyMCModel", name) for name in ("_shapes", "_coords")
]
# It checks the dimensions of wide variables. If it is gone, nutpie stores their draws itself.
NUTPIE_VARIABLES = Internal("nutpie._lib:PyVariable", "new_variables")
# It takes the draws of one chain, in the same way on PyMC 5 and 6.
ITERATE_CHAIN = Internal("pymc.sampling.mcmc", "_iter_sample")
# On PyMC 6, it turns ``backend=`` into options of the compiler.
RESOLVE_BACKEND = Internal("pymc.sampling.mcmc", "resolve_backend_compile_kwargs")
# The public way to read the statistics fails while a trace is being filled.
TRACE_STATS = Internal("pymc.backends.ndarray:NDArray", "_stats")
# With it, NUTS gets another metric without being compiled again.
DENSITY_AND_GRADIENT = Internal("pymc:NUTS", "_logp_dlogp_func")
# A resumed run fills it with the stored draws.
PROPOSAL_HISTORY = Internal("pymc:DEMetropolisZ", "_history")
# The public ``inspect`` would copy the trace once more, into xarray, at every check.
# We also wrap it, to put the draws of wide variables back into the trace.
NUTPIE_SAMPLER = Internal("nutpie.sample:_BackgroundSampler", "_sampler")
# It tells nutpie's default number of tuning draws.
NUTPIE_SETTINGS = Internal("nutpie._lib", "PyNutsSettings")
MCLMC_SETTINGS = Internal("nutpie._lib", "PyMclmcSettings")
# nutpie 0.16.8 has no other way to report its counts.
NUTPIE_TEMPLATE = Internal("nutpie._lib:ProgressType", "template_callback")
NUTPIE_MAKE_SAMPLER = Internal("nutpie.compile_pymc:CompiledPyMCModel", "_make_sampler")
# nutpie takes no start for each chain. A model that was compiled for JAX holds its starts here.
NUTPIE_JAX_STARTS = Internal("nutpie.compiled_pyfunc:PyFuncModel", "_make_initial_points")
# It turns the sampler's intercept into the user's.
BAMBI_CLEAN_RESULTS = Internal("bambi.backend.pymc:PyMCModel", "_clean_results")
# Only ``run_mcmc`` records the last step, from which a later call goes on.
EMCEE_LAST_STATE = Internal("emcee:EnsembleSampler", "_previous_state")
# NumPyro's NUTS shows none of its settings. We read them, and change those of a copy.
NUMPYRO_SETTINGS = {
    name: Internal("numpyro.infer:NUTS", f"_{name}")
    for name in (
        "adapt_mass_matrix",
        "adapt_step_size",
        "dense_mass",
        "init_fn",
        "init_strategy",
        "inverse_mass_matrix",
        "max_tree_depth",
        "model",
        "potential_fn",
        "target_accept_prob",
    )
}
