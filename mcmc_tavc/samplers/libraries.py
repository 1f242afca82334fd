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
    """Give a part of a library that the library does not promise to keep, or say that it is gone.

    ``path`` is "module", or "module:name", where the name may have dots.
    """
    module, _, dotted_name = path.partition(":")
    try:
        found = import_module(module)
        for name in dotted_name.split(".") if dotted_name else []:
            found = getattr(found, name)
    except (ImportError, AttributeError):
        raise _gone(library, path.replace(":", ".")) from None
    return found


def internal_attribute(library: str, owner: object, name: str) -> Any:
    """Give a private attribute of one of a library's objects, or say that it is gone."""
    if not hasattr(owner, name):
        raise _gone(library, f"{type(owner).__name__}.{name}")
    return getattr(owner, name)


def check_sets_attribute(library: str, owner: type, name: str) -> None:
    """Say that a private attribute is gone, before any object of its class exists."""
    methods = [method for method in vars(owner).values() if inspect.isfunction(method)]
    if not any(name in inspect.unwrap(method).__code__.co_names for method in methods):
        raise _gone(library, f"{owner.__name__}.{name}")


def _gone(library: str, part: str) -> RuntimeError:
    version = getattr(import_module(library), "__version__", "")
    return RuntimeError(
        f"mcmc-tavc cannot watch {library} {version}, which has no {part}. "
        "Upgrade mcmc-tavc, or sample without it and use mt.summary afterwards."
    )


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
