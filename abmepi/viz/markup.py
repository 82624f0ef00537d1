"""HTML and SVG in which text is always escaped."""

from html import escape


class Markup(str):
    """A string that is already markup."""


def tag(name: str, *children: str, **attributes: object) -> Markup:
    """In an attribute's name, _ stands for - and is dropped at the end, as in class_."""

    def spell(value: object) -> str:
        return f"{value:.2f}" if isinstance(value, float) else escape(str(value))

    given = "".join(f' {key.rstrip("_").replace("_", "-")}="{spell(value)}"' for key, value in attributes.items())
    inner = "".join(child if isinstance(child, Markup) else escape(child) for child in children)
    return Markup(f"<{name}{given}>{inner}</{name}>")


def svg(width: int, height: int, label: str, *children: str, **attributes: object) -> Markup:
    return tag("svg", *children, viewBox=f"0 0 {width} {height}", role="img", aria_label=label, **attributes)


def clipped(text: str, length: int) -> str:
    return text if len(text) <= length else f"{text[: length - 1]}…"
