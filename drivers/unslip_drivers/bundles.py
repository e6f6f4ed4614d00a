"""Records and arrays that Python owns, and lends to kernels as one pointer.

    class Window(Bundle):
        rows: Rows
        histories: Table[History]

A named tuple would do the same job. But numba examines each of its members at every call from Python, and
copies them and counts their references at every call between kernels. A kernel can neither make nor return a
bundle, and must not return its members.
"""

import dataclasses
from typing import Any, dataclass_transform

import numpy as np
from llvmlite import ir
from numba import extending, typeof, types
from numba.core.typing.templates import AttributeTemplate

_WORD = ir.IntType(64)


@dataclass_transform(frozen_default=True)
class Bundle:
    """A frozen dataclass whose fields are records, contiguous arrays or other bundles."""

    def __init_subclass__(cls) -> None:
        dataclasses.dataclass(frozen=True, eq=False)(cls)

    def __post_init__(self) -> None:
        members = {name: getattr(self, name) for name in self.__annotations__}
        words: list[int] = []
        places = []
        for member in members.values():
            places.append(len(words))
            words += _words(member)
        kind = _KINDS.get(type(self)) or _KINDS.setdefault(type(self), _kind_of(self, members, places))
        kept = np.array(words, np.int64)
        vars(self).update(_numba_type_=kind, _kept=kept, address=kept.ctypes.data)

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy has addresses of its own."""
        return type(self), tuple(getattr(self, name) for name in self.__annotations__)


class _BundleType(types.Type):  # type: ignore[misc]
    def __init__(self, name: str, members: tuple[tuple[str, Any, int], ...]) -> None:
        self.members = members  # each with its name, its type and the place of its first word
        super().__init__(name)

    @property
    def key(self) -> object:
        return self.name, self.members

    def member(self, wanted: str) -> tuple[Any, int]:
        return next(((kind, place) for name, kind, place in self.members if name == wanted), (None, 0))


_KINDS: dict[type, _BundleType] = {}


def _kind_of(bundle: Bundle, members: dict[str, Any], places: list[int]) -> _BundleType:
    kinds = map(typeof, members.values())
    return _BundleType(type(bundle).__name__, tuple(zip(members, kinds, places, strict=True)))


def _words(member: Any) -> list[int]:
    """The member as compiled code holds it. An array's first two words would name an owner."""
    if isinstance(member, Bundle):
        return [vars(member)["address"]]
    if isinstance(member, np.void):
        return [np.frombuffer(member, np.uint8).ctypes.data]
    if not member.flags.c_contiguous:
        raise TypeError("a bundle's arrays must be contiguous")
    return [0, 0, member.size, member.itemsize, member.ctypes.data, *member.shape, *member.strides]


@extending.register_model(_BundleType)
class _Model(extending.models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _BundleType) -> None:
        super().__init__(manager, kind, _WORD.as_pointer())


@extending.infer_getattr
class _Members(AttributeTemplate):  # type: ignore[misc]
    key = _BundleType

    def generic_resolve(self, bundle: _BundleType, name: str) -> Any:
        return bundle.member(name)[0]


@extending.lower_getattr_generic(_BundleType)  # type: ignore[untyped-decorator]
def _load_member(context: Any, builder: Any, bundle: _BundleType, words: Any, name: str) -> Any:
    kind, place = bundle.member(name)
    pointer = builder.bitcast(builder.gep(words, [_WORD(place)]), context.get_value_type(kind).as_pointer())
    member = builder.load(pointer)
    member.set_metadata("invariant.load", builder.module.add_metadata([]))  # so that it can leave a loop
    return member


@extending.unbox(_BundleType)  # type: ignore[untyped-decorator]
def _unbox(_: _BundleType, bundle: Any, call: Any) -> Any:
    address = call.pyapi.object_getattr_string(bundle, "address")
    words = call.builder.bitcast(call.pyapi.long_as_voidptr(address), _WORD.as_pointer())
    call.pyapi.decref(address)
    return extending.NativeValue(words)
