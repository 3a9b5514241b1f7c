"""A Griffe extension that fits our docstrings and signatures to the site's Python reference."""

import re
from contextlib import suppress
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
            parameter.annotation = _spelt_out(parameter.annotation, func)
            parameter.default = _spelt_out(parameter.default, func)

    def on_attribute(self, *, attr: griffe.Attribute, **_: Any) -> None:
        attr.annotation = _spelt_out(attr.annotation, attr)

    def on_class(self, *, cls: griffe.Class, **_: Any) -> None:
        if cls.docstring and "the constructor is private" in cls.docstring.value:
            cls.del_member("__init__")


def _spelt_out(expression: Any, user: griffe.Object) -> Any:
    """`expression` without pydantic's annotations, and with our aliases and constants as their values."""
    if isinstance(expression, griffe.ExprBinOp):
        left, right = (_spelt_out(side, user) for side in (expression.left, expression.right))
        return griffe.ExprBinOp(left, expression.operator, right)
    if isinstance(expression, griffe.ExprSubscript) and expression.canonical_name == "Annotated":
        assert isinstance(expression.slice, griffe.ExprTuple)
        return _spelt_out(expression.slice.elements[0], user)
    if isinstance(expression, griffe.ExprName) and expression.canonical_path.startswith("faa_lightning."):
        if expression.name == "OwnCode":  # our private record of what a user hands over
            return "Callable"
        with suppress(KeyError):
            named = user.modules_collection[expression.canonical_path]
            if named.is_attribute and named.parent.is_module:
                return _spelt_out(named.value, user)
    return expression
