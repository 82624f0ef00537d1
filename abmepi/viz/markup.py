"""HTML and SVG in which text is always escaped."""

from html import escape


class Markup(str):
    """A string that is already HTML or SVG, and so is not escaped again."""


def tag(name: str, *children: str, **attributes: object) -> Markup:
    """Return an element, with any child that is not `Markup` escaped.

    In an attribute's name, _ stands for - and is dropped at the end: `stroke_width` and `class_`.
    """

    def as_text(value: object) -> str:
        return f"{value:.2f}" if isinstance(value, float) else escape(str(value))

    given = "".join(f' {key.rstrip("_").replace("_", "-")}="{as_text(value)}"' for key, value in attributes.items())
    inner = "".join(child if isinstance(child, Markup) else escape(child) for child in children)
    return Markup(f"<{name}{given}>{inner}</{name}>")


def svg(width: int, height: int, label: str, *children: str, **attributes: object) -> Markup:
    """Return an SVG picture of that size in its own units. `label` describes it to screen readers."""
    return tag("svg", *children, viewBox=f"0 0 {width} {height}", role="img", aria_label=label, **attributes)


def clipped(text: str, length: int) -> str:
    """Return the text, cut to `length` characters with an ellipsis if it is longer."""
    return text if len(text) <= length else f"{text[: length - 1]}…"
