"""Writing a file whole or not at all."""

import os
from collections.abc import Callable
from pathlib import Path
from uuid import uuid4

from skyseq._errors import InputError


def check_place(path: Path) -> None:
    """Refuse, before any work, a path at which no file can be written."""
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a file in it.")
    if not path.absolute().parent.is_dir():
        raise InputError(f"Cannot write {path}: there is no folder {path.parent}.")


def replace_file(path: Path, content: bytes, last_check: Callable[[], None] = lambda: None) -> None:
    """Write beside the target and rename: half a catalog or table would load, and give wrong numbers."""
    draft = path.with_name(f".skyseq-{uuid4().hex}.part")
    try:
        with draft.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        last_check()
        draft.replace(path)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from None
    finally:
        draft.unlink(missing_ok=True)
