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


@dataclass
class _Patch:
    """A replaced function, which ``users`` calls of `standing_in` share on any threads.

    ``stand_ins`` holds those of the present context, with the innermost last.
    """

    original: Any
    stand_ins: ContextVar[tuple[Callable[..., Any], ...]] = field(
        default_factory=lambda: ContextVar("stand_ins", default=())
    )
    users: int = 0


# The patches in force, by the id of the function's owner and the function's name.
_patches: dict[tuple[int, str], _Patch] = {}
_patches_lock = threading.Lock()


def _install(owner: Any, name: str) -> _Patch:
    """Replace ``owner.name`` by a function that calls the innermost stand-in, if there is one."""
    patch = _Patch(inspect.getattr_static(owner, name))
    function = getattr(owner, name)

    @functools.wraps(function)
    def dispatch(*args: Any, **kwargs: Any) -> Any:
        stand_ins = patch.stand_ins.get()
        if not stand_ins:
            return function(*args, **kwargs)
        return stand_ins[-1](function, *args, **kwargs)

    is_static = type(patch.original) is staticmethod
    setattr(owner, name, staticmethod(dispatch) if is_static else dispatch)
    return patch


@contextmanager
def standing_in(owner: Any, name: str, stand_in: Callable[..., Any]) -> Iterator[None]:
    """Send this thread's calls of ``owner.name`` to ``stand_in(original, *args, **kwargs)``.

    Other threads still get the original, which is put back when the last stand-in leaves.
    """
    key = (id(owner), name)
    thread = threading.get_ident()

    def on_this_thread(original: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Any:
        # A thread that is started with a copy of this context would also get the stand-in.
        if threading.get_ident() != thread:
            return original(*args, **kwargs)
        return stand_in(original, *args, **kwargs)

    with _patches_lock:
        if key not in _patches:
            _patches[key] = _install(owner, name)
        patch = _patches[key]
        patch.users += 1
    token = patch.stand_ins.set((*patch.stand_ins.get(), on_this_thread))
    try:
        yield
    finally:
        patch.stand_ins.reset(token)
        with _patches_lock:
            patch.users -= 1
            if not patch.users:
                setattr(owner, name, _patches.pop(key).original)


def call_original(original: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Any:
    """Call the original. As a stand-in, this switches off any outer stand-in."""
    return original(*args, **kwargs)
