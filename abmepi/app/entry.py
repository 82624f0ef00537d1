"""What Solara loads. The page and Mesa are imported in the background, while the browser loads its scripts."""

import solara


@solara.component
def Page() -> None:
    from abmepi.app import page

    page.Page()


@solara.component
def Layout(children: list[object]) -> None:
    """In place of Solara's, which adds a bar and padding."""
    solara.Div(children=children)
