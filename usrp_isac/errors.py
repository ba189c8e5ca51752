"""The errors that bad input raises. Each message names the thing, the cause and the remedy."""


class IsacError(Exception):
    """Base of every error that the user can put right; the command line exits 2 on it."""


class ConfigError(IsacError, ValueError):
    """A setting, a codebook or an option is impossible or unreadable."""


class CaptureError(IsacError):
    """A capture or a recording cannot be read or written."""


class RadioError(IsacError):
    """The radio cannot do what was asked."""


def require(condition: bool, message: str) -> None:
    """Raise `ConfigError` with the message unless the condition holds."""
    if not condition:
        raise ConfigError(message)


def require_between(name: str, value: float, low: float, high: float) -> None:
    """Raise `ConfigError` unless low ≤ value ≤ high, which also refuses NaN."""
    require(hasattr(value, "__float__"), f"{name} is {value!r:.60}; use a number")
    require(low <= value <= high, f"{name} is {value}; use a value from {low:.10g} to {high:.10g}")
