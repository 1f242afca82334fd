"""From the arguments of `sample_cmdstan` to CmdStan's input files and command lines."""

import json
import os
import shutil
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np

from mcmc_tavc.core.checks import as_array, check_between, check_choice, check_count

PathLike = str | os.PathLike[str]
StanValues = Mapping[str, Any] | PathLike
Inits = float | StanValues | Sequence[StanValues] | None

# CmdStan holds its counts in signed 32-bit integers, and adds warm-up and draws together.
LARGEST_COUNT = 2**30
LARGEST_SEED = 2**32 - 1
# A chain prints a line after this many iterations. If Python has been killed, the printing fails,
# which ends the chain too.
PRINT_EVERY = 20


def executable_of(model: object) -> Path:
    """Find the compiled program of a ``CmdStanModel``, or at a path."""
    given = getattr(model, "exe_file", model)
    if not isinstance(given, str | os.PathLike):
        raise TypeError(
            "model must be a compiled CmdStanModel or the path of its executable, "
            f"not {type(model).__name__}."
        )
    path = Path(given).expanduser().absolute()
    if path.suffix == ".stan":
        raise ValueError(
            f"{given} is Stan's source. Compile it: cmdstanpy.CmdStanModel(stan_file=...)."
        )
    executable = shutil.which(path)
    if executable:
        return Path(executable)
    if path.exists():
        raise ValueError(f"{given} is not an executable program.")
    raise FileNotFoundError(f"{given}: no such file.")


def _for_json(name: str, value: Any) -> Any:
    """Convert to what Stan's JSON holds: numbers, nested lists, and objects for its tuples."""
    if isinstance(value, tuple):
        value = dict(enumerate(value, 1))
    if isinstance(value, Mapping):
        return {str(key): _for_json(name, each) for key, each in value.items()}
    if isinstance(value, list):
        return [_for_json(name, each) for each in value]
    array = as_array(value)
    if array.dtype.kind == "O" and array.ndim:
        return _for_json(name, array.tolist())
    if array.dtype.kind == "c":  # Stan reads a complex number as a pair.
        array = np.stack([array.real, array.imag], axis=-1)
    if array.dtype.kind not in "biuf":
        raise TypeError(f"Stan takes only numbers, but {name!r} holds {value!r:.60}.")
    if array.dtype.kind == "b":
        array = array.astype(int)
    return array.tolist()


def as_file(what: str, values: object, target: Path) -> Path:
    """Give the file that holds the argument ``what``. A dict is first written to ``target``."""
    if isinstance(values, Mapping):
        contents = {name: _for_json(name, value) for name, value in values.items()}
        target.write_text(json.dumps(contents))
        return target
    if not isinstance(values, str | os.PathLike):
        raise TypeError(f"{what} must be a dict or a file's path, not {type(values).__name__}.")
    path = Path(values).expanduser()
    if not path.is_file():
        raise FileNotFoundError(f"{what}: {values}: no such file.")
    return path


def input_arguments(
    data: StanValues | None, inits: Inits, chains: int, folder: Path
) -> list[list[str]]:
    """Give each chain's arguments for data and initial values. Dicts are written to ``folder``."""
    shared = []
    if data is not None:
        data_file = as_file("data", data, folder / "data.json")
        shared += ["data", f"file={data_file}"]
    if isinstance(inits, list | tuple):
        if len(inits) != chains:
            raise ValueError(f"inits has {len(inits)} entries, but there are {chains} chains.")
        files = [
            as_file("inits", values, folder / f"inits{chain}.json")
            for chain, values in enumerate(inits)
        ]
        return [[*shared, f"init={file}"] for file in files]
    if isinstance(inits, Real):
        half_width = check_between("inits", inits) if inits else 0
        shared.append(f"init={half_width}")
    elif inits is not None:
        inits_file = as_file("inits", inits, folder / "inits.json")
        shared.append(f"init={inits_file}")
    return [shared] * chains


def stan_seed(random_seed: int | np.random.Generator | None) -> int:
    """Give CmdStan's seed. A whole number is not changed, so CmdStan alone repeats the draws."""
    if random_seed is None or isinstance(random_seed, np.random.Generator):
        return int(np.random.default_rng(random_seed).integers(LARGEST_COUNT))
    if not isinstance(random_seed, Integral) or not 0 <= random_seed <= LARGEST_SEED:
        raise ValueError(
            f"random_seed must be a whole number from 0 to {LARGEST_SEED:,}, or a NumPy "
            f"Generator, not {random_seed!r}."
        )
    return int(random_seed)


@dataclass(frozen=True)
class SamplerOptions:
    """The settings of CmdStan's sampler."""

    draws: int
    tune: int
    seed: int
    adapt_delta: float
    max_treedepth: int
    metric: str
    step_size: float
    sig_figs: int
    save_warmup: bool = False

    def __post_init__(self) -> None:
        check_count("tune", self.tune)
        check_between("adapt_delta", self.adapt_delta, 0, 1)
        check_count("max_treedepth", self.max_treedepth, 1)
        check_choice("metric", self.metric, ["diag_e", "dense_e", "unit_e"])
        check_between("step_size", self.step_size)
        check_choice("sig_figs", check_count("sig_figs", self.sig_figs), range(1, 19))

    def arguments(
        self,
        chain: int,
        output: Path,
        metric_file: Path | None = None,
        diagnostic_file: Path | None = None,
    ) -> list[str]:
        """Give one chain's arguments. Its ``id`` gives it random numbers of its own.

        With a ``diagnostic_file``, the warm-up is one window of ``tune="auto"``. It then adapts
        only the step size, and writes its unconstrained draws and their gradients to that file.
        """
        is_window = diagnostic_file is not None and self.tune > 0
        draws = min(self.draws, LARGEST_COUNT)
        adapts = 1 if self.tune > 0 else 0
        sections = [
            [f"id={chain + 1}"],
            ["random", f"seed={self.seed}"],
            ["output", f"file={output}", f"refresh={PRINT_EVERY}", f"sig_figs={self.sig_figs}"],
            [f"diagnostic_file={diagnostic_file}"] if diagnostic_file else [],
            ["method=sample", f"num_samples={draws}", f"num_warmup={self.tune}"],
            ["save_warmup=1"] if self.save_warmup else [],
            ["adapt", f"engaged={adapts}", f"delta={self.adapt_delta}"],
            ["init_buffer=0", "window=0", f"term_buffer={self.tune}"] if is_window else [],
            ["algorithm=hmc", "engine=nuts", f"max_depth={self.max_treedepth}"],
            [f"metric={self.metric}", f"stepsize={self.step_size}"],
            [f"metric_file={metric_file}"] if metric_file else [],
        ]
        return [argument for section in sections for argument in section]
