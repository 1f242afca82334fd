"""Finding a sampler's library, and standing in for one of its functions on this thread."""

import functools
import inspect
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any


def require(module: str, package: str) -> Any:
    """Import a sampler, or say how to get it."""
    try:
        return import_module(module)
    except ModuleNotFoundError as error:
        if error.name != module:
            raise
        raise ModuleNotFoundError(f"This needs {module}: pip install '{package}'") from None


def internal(library: str, path: str) -> Any:
    """Give what a dotted path names inside a library, which does not promise to keep it."""
    module, _, names = path.partition(":")
    try:
        return functools.reduce(getattr, filter(None, names.split(".")), import_module(module))
    except (ImportError, AttributeError):
        version = getattr(import_module(library), "__version__", "")
        raise RuntimeError(
            f"mcmc-tavc cannot watch {library} {version}, which has no {path.replace(':', '.')}. "
            "Upgrade mcmc-tavc, or sample without it and use mt.summary afterwards."
        ) from None


@dataclass
class _Patch:
    original: Any
    stand_ins: ContextVar[tuple[Callable[..., Any], ...]] = field(
        default_factory=lambda: ContextVar("stand_ins", default=())
    )
    users: int = 0


_patches: dict[tuple[int, str], _Patch] = {}
_patching = threading.Lock()


def _install(owner: Any, name: str) -> _Patch:
    patch, function = _Patch(inspect.getattr_static(owner, name)), getattr(owner, name)

    @functools.wraps(function)
    def dispatch(*args: Any, **kwargs: Any) -> Any:
        if not (stand_ins := patch.stand_ins.get()):
            return function(*args, **kwargs)
        return stand_ins[-1](function, *args, **kwargs)

    setattr(
        owner, name, staticmethod(dispatch) if type(patch.original) is staticmethod else dispatch
    )
    return patch


@contextmanager
def standing_in(owner: Any, name: str, stand_in: Callable[..., Any]) -> Iterator[None]:
    """Send this thread's calls of ``owner.name`` to ``stand_in(original, *args, **kwargs)``.

    Other threads still get the original, which is put back when the last stand-in leaves.
    """
    key, thread = (id(owner), name), threading.get_ident()

    def on_this_thread(original: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Any:
        # A thread that is started with a copy of this context would otherwise be served too.
        if threading.get_ident() != thread:
            return original(*args, **kwargs)
        return stand_in(original, *args, **kwargs)

    with _patching:
        patch = _patches[key] = _patches.get(key) or _install(owner, name)
        patch.users += 1
    token = patch.stand_ins.set((*patch.stand_ins.get(), on_this_thread))
    try:
        yield
    finally:
        patch.stand_ins.reset(token)
        with _patching:
            patch.users -= 1
            if not patch.users:
                setattr(owner, name, _patches.pop(key).original)


def call_original(original: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Any:
    """Stand in by doing nothing else, which suspends an outer stand-in."""
    return original(*args, **kwargs)
