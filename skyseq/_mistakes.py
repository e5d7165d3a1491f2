"""Pydantic's validation errors, in words that name the key and the fix."""

from pydantic import ValidationError
from pydantic_core import ErrorDetails


def explain(error: ValidationError, origin: str = "") -> str:
    lines = dict.fromkeys(_line(details, origin) for details in error.errors() if not _is_echo(details))
    return "\n".join(lines)


def _is_echo(details: ErrorDetails) -> bool:
    """A list whose items all failed is reported as too short as well."""
    return details["type"] == "too_short" and bool(details["input"])


def _line(details: ErrorDetails, origin: str) -> str:
    key = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in details["loc"])
    match details["type"]:
        case "missing":
            cause = "this key is required. Add it."
        case "value_error" | "unknown_kind":
            cause = details["msg"].removeprefix("Value error, ")
        case "model_type" | "dict_type":
            cause = f"should be a table such as {{ key = value }}, not {details['input']!r}."
        case "too_short":
            cause = "is empty. Give at least one entry."
        case _:
            cause = f"{details['msg'].removeprefix('Input ')}, not {details['input']!r}."
    return ": ".join(part for part in (origin, key.lstrip("."), cause) if part)
