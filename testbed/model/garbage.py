"""Keeps Python's cycle collector from scanning the routers' tables again and again."""

import contextlib
import gc
from collections.abc import Iterator

ALLOCATIONS = 200_000  # between two collections, in place of Python's 700


@contextlib.contextmanager
def rare_collections(allocations: int = ALLOCATIONS) -> Iterator[None]:
    """Routers and the collector make many objects and hardly any cycles."""
    usual = gc.get_threshold()
    gc.set_threshold(usual[0] and max(usual[0], allocations))  # 0 is off, and stays so
    try:
        yield
    finally:
        gc.set_threshold(*usual)
