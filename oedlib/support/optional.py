"""Say how to install what a part of the library needs beyond the base packages."""

from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def needing(extra: str) -> Iterator[None]:
    """Put a package that is missing inside the block down to an extra of oedlib."""
    try:
        yield
    except ModuleNotFoundError as error:
        raise ImportError(
            f'This needs the package {error.name}; install it with: pip install "oedlib[{extra}]"'
        ) from None
