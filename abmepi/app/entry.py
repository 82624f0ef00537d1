"""The module that Solara loads. The page and Mesa are imported in the background, while the browser loads scripts."""

import solara


@solara.component
def Page() -> None:
    """The page, imported only when it is first drawn."""
    from abmepi.app import page

    page.Page()


@solara.component
def Layout(children: list[object]) -> None:
    """A bare layout in place of Solara's own, which adds a bar and padding."""
    solara.Div(children=children)
