"""What to say when the ``algebra`` extra is absent."""

from importlib import import_module


def require(package: str) -> None:
    """Import `package`, or raise an error that says how to install it."""
    try:
        import_module(package)
    except ImportError as error:
        raise ImportError(
            f'this part of hermite_core.algebra needs {package}: run pip install ".[algebra]" in the checkout'
        ) from error
