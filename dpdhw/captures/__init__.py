"""Reading and aligning recordings of amplifiers."""

from typing import TYPE_CHECKING, Any

from dpdhw.captures.options import CaptureOptions

if TYPE_CHECKING:
    from dpdhw.captures.loading import Captures, load_captures

__all__ = ["CaptureOptions", "Captures", "load_captures"]


def __getattr__(name: str) -> Any:
    # Imported late, so that the command line can list the options at once.
    if name in __all__:
        from dpdhw.captures import loading

        return getattr(loading, name)
    raise AttributeError(name)
