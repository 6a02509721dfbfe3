"""Import the libraries that only some formats need."""

from importlib import import_module
from types import ModuleType

from tvlds.errors import InputError


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """The module, or an `InputError` that says how to install it."""
    try:
        return import_module(module)
    except ImportError:
        raise InputError(
            f"{purpose}, which needs the package {module}. Install it with "
            f'pip install "tvlds[{extra}]", or pip install {module}.'
        ) from None
