"""A Griffe extension that fits our docstrings and signatures to the site's Python reference."""

import re
from typing import Any

import griffe


class PublicView(griffe.Extension):
    """Shows what a user may rely on, and no private name."""

    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.docstring:  # Griffe takes a title for a section only after an empty line
            obj.docstring.value = re.sub(
                r"(?<!\n)\n(Returns|Attributes):\n", r"\n\n\1:\n", obj.docstring.value
            )

    def on_function(self, *, func: griffe.Function, **_: Any) -> None:
        for parameter in func.parameters:
            parameter.annotation = _spelt_out(parameter.annotation, func.module)
            parameter.default = _spelt_out(parameter.default, func.module)

    def on_class(self, *, cls: griffe.Class, **_: Any) -> None:
        if cls.docstring and "the constructor is private" in cls.docstring.value:
            cls.del_member("__init__")


def _spelt_out(expression: Any, module: griffe.Module) -> Any:
    """The value of a module's own type alias or constant, in place of its name."""
    member = module.members.get(expression.name) if isinstance(expression, griffe.ExprName) else None
    if member is not None and member.is_alias and member.target_path.startswith(module.package.name):  # type: ignore[union-attr]
        member = member.final_target  # type: ignore[union-attr]
    return member.value if isinstance(member, griffe.Attribute) else expression
