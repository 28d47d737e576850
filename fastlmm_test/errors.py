"""What the package raises and warns."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """The formula, the data or an argument cannot be used. The message gives the remedy."""


class FitWarning(UserWarning):
    """The model was fitted, but not quite as it was written."""


class ConvergenceWarning(FitWarning):
    """The optimiser stopped short of an optimum."""


def listing(names: Iterable[object], most: int = 8) -> str:
    """Quote the first few names."""
    quoted = [repr(str(name)) for name in names]
    more = f" and {len(quoted) - most} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + more


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or else lists them."""
    folded = {option.casefold(): option for option in known}
    nearest = difflib.get_close_matches(name.casefold(), folded, n=1)
    if nearest:
        return f"Did you mean {folded[nearest[0]]!r}?"
    return f"Choose from {listing(folded.values())}." if folded else "There are none."


def check_choice(argument: str, value: object, choices: tuple[str, ...]) -> None:
    """Refuse a value that is not one of the choices."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{argument} must be one of {listing(choices)}, not {value!r}.")
