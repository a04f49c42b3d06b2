"""The error for a user's mistake, and helpers that word its message."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from importlib.util import find_spec


class InputError(ValueError):
    """The `ValueError` raised for data, settings or a model folder that cannot be used.

    Its message names the cause, and says what to do.

    Example:
        >>> from decomp_ensemble import InputError, read_series
        >>> try:
        ...     read_series("counts.csv", seperator=";")
        ... except InputError as error:
        ...     print(error)
        There is no reading option 'seperator'. Did you mean 'separator'?
    """


def is_out_of_memory(error: BaseException) -> bool:
    """Whether this is an out-of-memory error of Python, CUDA, MPS, cuBLAS or torch's CPU allocator."""
    texts = "out of memory", "ALLOC_FAILED", "can't allocate memory"
    named = isinstance(error, MemoryError) or type(error).__name__ == "OutOfMemoryError"
    return named or (isinstance(error, RuntimeError) and any(text in str(error) for text in texts))


@contextmanager
def memory_explained(advice: str) -> Iterator[None]:
    """Turn an out-of-memory error into an `InputError` that gives this advice."""
    try:
        yield
    except (MemoryError, RuntimeError) as error:
        if is_out_of_memory(error):
            raise InputError(f"Training ran out of memory. {advice}") from None
        raise


@contextmanager
def explained(problem: str, advice: str) -> Iterator[None]:
    """Turn any error into an `InputError`. A damaged file can fail anywhere in a library's parser."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{problem} ({str(error).strip()}). {advice}") from None


@contextmanager
def prefixed(where: object) -> Iterator[None]:
    """Begin an `InputError`'s message with where it arose, if that is given."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{where}: {error}" if where else str(error)) from None


def first_line(error: BaseException) -> str:
    return str(error).strip().partition("\n")[0]


def listing(names: Iterable[object], most: int = 10) -> str:
    shown = [repr(name) for name in names]
    return ", ".join(shown[:most]) + (f" and {len(shown) - most} more" if len(shown) > most else "")


def suggestion(wrong: str, valid: Iterable[str]) -> str:
    """A sentence that offers the nearest valid name, or lists them if none is near."""
    names = list(valid)
    near = get_close_matches(wrong, names, n=1)
    return f"Did you mean {near[0]!r}?" if near else f"Choose from {listing(names, 20)}."


def check_choice(name: str, value: object, valid: Iterable[str]) -> None:
    if value not in (names := list(valid)):
        raise InputError(f"{name} cannot be {value!r}. {suggestion(str(value), names)}")


def require(package: str, user: str, extra: str | None = None) -> None:
    """Refuse to go on without an optional package."""
    if not find_spec(package):
        extra = extra or package
        raise InputError(f"{user} needs {package}. Install the '{extra}' extra: pip install '.[{extra}]' in the clone.")
