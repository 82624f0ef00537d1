"""A numba type for the NamedTuples that Python gives to kernels, which passes them on by reference.

numba passes its own tuples word by word, which for a `Process` is some 200 arguments in every call. The time to
compile grows with them.
"""

from typing import Any

import numba
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.core.typing import templates


class Struct(types.Type):  # type: ignore[misc]
    """A pointer to the fields of a NamedTuple. Kernels can read them, and not set them."""

    def __init__(self, owner: type, members: dict[str, Any]) -> None:
        self.owner, self.members = owner, members
        super().__init__(f"{owner.__qualname__}({', '.join(f'{name}: {kind}' for name, kind in members.items())})")

    @property
    def mangling_args(self) -> tuple[str, tuple[int]]:
        return self.owner.__name__, (self._code,)


def type_of(value: Any) -> Any:
    """Return the numba type of a kernel's argument."""
    if isinstance(value, tuple) and hasattr(value, "_fields"):
        return Struct(type(value), dict(zip(value._fields, map(type_of, value), strict=True)))
    return numba.typeof(value)


@extending.register_model(Struct)
class _Model(extending.models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, models: Any, kind: Struct) -> None:
        self.layout = ir.LiteralStructType([models.lookup(each).get_value_type() for each in kind.members.values()])
        super().__init__(models, kind, ir.IntType(8).as_pointer())


def _address_of_field(context: Any, builder: Any, kind: Struct, struct: Any, name: str) -> Any:
    fields = builder.bitcast(struct, context.data_model_manager[kind].layout.as_pointer())
    return cgutils.gep_inbounds(builder, fields, 0, [*kind.members].index(name))


@templates.infer_getattr
class _Fields(templates.AttributeTemplate):  # type: ignore[misc]
    key = Struct

    def generic_resolve(self, kind: Struct, name: str) -> Any:
        return kind.members.get(name)


@extending.lower_getattr_generic(Struct)  # type: ignore[untyped-decorator]
def _read_field(context: Any, builder: Any, kind: Struct, struct: Any, name: str) -> Any:
    value = builder.load(_address_of_field(context, builder, kind, struct, name))
    # It was written before the kernel began, so LLVM may move the load out of any loop.
    value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return value


@extending.unbox(Struct)  # type: ignore[untyped-decorator]
def _unbox(kind: Struct, value: Any, unboxing: Any) -> Any:
    context, builder = unboxing.context, unboxing.builder
    model = context.data_model_manager[kind]
    struct = builder.bitcast(cgutils.alloca_once(builder, model.layout), model.get_value_type())
    has_failed = cgutils.false_bit
    for index, (name, member) in enumerate(kind.members.items()):
        field = unboxing.unbox(member, unboxing.pyapi.tuple_getitem(value, index))
        builder.store(field.value, _address_of_field(context, builder, kind, struct, name))
        has_failed = builder.or_(has_failed, field.is_error)
    return extending.NativeValue(struct, is_error=has_failed)
