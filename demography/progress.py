"""A progress bar that appears only when work is slow and someone is watching."""

import sys
from typing import Any


def progress(total: int, description: str) -> Any:
    """A context manager with `update(amount)`. It shows after two seconds, in a terminal or a notebook."""
    from tqdm import tqdm

    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    return tqdm(total=total, desc=description, delay=2, mininterval=0.5, leave=False, disable=not watched)
