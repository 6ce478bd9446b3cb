"""Declaring the arrays of a model file once, and packing, checking and reading them by that.

A *bundle* is a named tuple of arrays that travel together, which a kernel can take as it is:

    class Lookups(NamedTuple):
        keys: Annotated[Doubles, Stored(np.float64, "entries", limit=1e120)]
        values: Annotated[Doubles, Stored(np.float64, "entries", default=0.0)]
"""

from __future__ import annotations

from functools import cache
from typing import Any, TypeVar, get_type_hints

import numpy as np
from numpy.typing import DTypeLike, NDArray

from faircut.errors import ModelFileError
from faircut.forest.contract import Arrays

Bundle = TypeVar("Bundle", bound=tuple[Any, ...])
Sizes = dict[str, int]


class Stored:
    """The form of one array in a file.

    Args:
        dtype: A number type, or a record whose fields are all of one. A file holds the fields of a
            record along one more axis.
        *shape: For each axis a length, or a name. Axes of one name must be equally long.
        limit: The largest size of a value. An array with a limit holds no NaN.
        default: What the array is filled with if a file is too old to have it. An axis whose name
            no other array has given a length then has none.
        name: Its name in the file, if that is not the field's.
    """

    def __init__(
        self,
        dtype: DTypeLike,
        *shape: int | str,
        limit: float | None = None,
        default: float | None = None,
        name: str | None = None,
    ) -> None:
        self.dtype = np.dtype(dtype)
        self.fields = len(self.dtype.names or ())
        self.plain_dtype = self.dtype[0] if self.fields else self.dtype
        self.shape = (*shape, self.fields) if self.fields else shape
        self.limit, self.default, self.name = limit, default, name

    def read(self, name: str, array: NDArray[Any] | None, sizes: Sizes) -> NDArray[Any]:
        """A checked, read-only view. Lengths that are new by name are added to `sizes`."""
        if array is None:
            require(self.default is not None, f"{name} is missing")
            array = self.plain(self.full(self.default or 0, sizes))
        require(array.dtype == self.plain_dtype and array.flags.aligned, name)
        require(array.ndim == len(self.shape), name)
        for axis, length in zip(self.shape, array.shape, strict=True):
            wanted = sizes.setdefault(axis, length) if isinstance(axis, str) else axis
            require(length == wanted, name)
        with np.errstate(invalid="ignore"):
            require(self.limit is None or (np.abs(array) <= self.limit).all(), name)
        view = np.asarray(array).view(self.dtype)
        view = view.reshape(view.shape[:-1]) if self.fields else view
        view.flags.writeable = False
        return view

    def full(self, value: float, sizes: Sizes) -> NDArray[Any]:
        """A new array of this form, with one value throughout."""
        axes = self.shape[:-1] if self.fields else self.shape
        shape = [sizes.get(axis, 0) if isinstance(axis, str) else axis for axis in axes]
        return np.full(shape, value, self.dtype)

    def plain(self, array: NDArray[Any]) -> NDArray[Any]:
        """As a file holds it."""
        array = np.ascontiguousarray(array, self.dtype)
        return array[..., None].view(self.plain_dtype) if self.fields else array


def require(holds: object, what: str) -> None:
    """Refuse a file whose arrays could send a kernel out of bounds, round a loop, or to NaN."""
    if not holds:
        raise ModelFileError(f"its forest is damaged ({what})")


def are_indices(values: NDArray[Any], count: int) -> bool:
    """Whether all values are whole, and from 0 up to but not including `count`."""
    return bool(((values >= 0) & (values < count) & (values == np.floor(values))).all())


@cache
def declared(bundle: type) -> dict[str, Stored]:
    """Each field's declaration."""
    hints = get_type_hints(bundle, include_extras=True)
    return {field: hint.__metadata__[0] for field, hint in hints.items()}


def zeros(bundle: type[Bundle], sizes: Sizes) -> Bundle:
    """A bundle of zeros. An axis whose name is not among the sizes has no length."""
    return bundle(**{name: stored.full(0, sizes) for name, stored in declared(bundle).items()})


def pack(prefix: str, bundle: tuple[Any, ...]) -> dict[str, NDArray[Any]]:
    """A bundle's arrays under their names in a file."""
    return {
        prefix + (stored.name or field): stored.plain(getattr(bundle, field))
        for field, stored in declared(type(bundle)).items()
    }


def unpack(bundle: type[Bundle], prefix: str, arrays: Arrays, sizes: Sizes) -> Bundle:
    """A bundle over a file's arrays, uncopied, once their types, shapes and limits are checked."""
    found = {}
    for field, stored in declared(bundle).items():
        name = prefix + (stored.name or field)
        found[field] = stored.read(name, arrays.get(name), sizes)
    return bundle(**found)
