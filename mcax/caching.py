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
        """As in Python 3.12. In 3.11, all instances would wait for each other's values."""

        def __get__(self, instance: Any, owner: Any = None) -> Any:
            if instance is None:
                return self
            return vars(instance).setdefault(self.attrname, self.func(instance))


class Recent(Generic[_Value]):
    """The last few values that were made. Their keys need only be comparable, as slices are."""

    def __init__(self, count: int) -> None:
        self._kept: deque[tuple[object, _Value]] = deque(maxlen=count)

    def get(self, key: object, make: Callable[[], _Value]) -> _Value:
        """Return the value of a key, and make it unless it is kept."""
        for known, value in tuple(self._kept):
            if known == key:
                return value
        self._kept.append((key, value := make()))
        return value
