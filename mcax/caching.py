"""Caches for objects that several threads work on at once."""

from collections import deque
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any, Generic, TypeVar

_Value = TypeVar("_Value")

if TYPE_CHECKING:
    cached = cached_property
else:

    class cached(cached_property):  # noqa: N801
        """A `cached_property` without Python 3.11's lock, which all instances would share."""

        def __get__(self, instance: Any, owner: Any = None) -> Any:
            if instance is None:
                return self
            # Two threads may both compute the value, but both then get the first.
            return vars(instance).setdefault(self.attrname, self.func(instance))


class Recent(Generic[_Value]):
    """A cache of the last few values. Keys need not be hashable, as slices are not in 3.11."""

    def __init__(self, count: int) -> None:
        self._kept: deque[tuple[object, _Value]] = deque(maxlen=count)

    def get(self, key: object, make: Callable[[], _Value]) -> _Value:
        """Return the value of a key, and make it unless it is kept."""
        for kept_key, value in tuple(self._kept):  # A copy, since another thread may append.
            if kept_key == key:
                return value
        value = make()
        self._kept.append((key, value))
        return value
