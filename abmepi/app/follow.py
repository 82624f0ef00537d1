"""The panel in which one person is followed."""

from collections.abc import Callable
from functools import partial

import solara

from abmepi.app.controls import Field
from abmepi.app.live import LiveModel
from abmepi.app.story import Story
from abmepi.base.errors import InputError, quote
from abmepi.viz.style import GREY, colours


@solara.component
def Follow(model: LiveModel, story: Story | None, on_change: Callable[[], None]) -> None:
    error, set_error = solara.use_state("")

    def follow(person: int | str | None) -> None:
        try:
            if isinstance(person, str) and not (person.strip().isdecimal() and len(person) < 19):
                raise InputError(f"person: should be a whole number, not {quote(person)}.")
            model.follow(None if person is None else int(person))
            set_error("")
        except InputError as failure:
            set_error(str(failure))
        on_change()

    with solara.Div(classes=["follow"]):
        if model.why_no_following:
            solara.Text(model.why_no_following, classes=["follow-note"])
            return
        with solara.Div(classes=["follow-head"]):
            solara.Text("Follow a person", classes=["dial-name"])
            Field("person", str(story.person) if story else "", lambda text: follow(text or None))
            solara.Button("Newest case", on_click=lambda: follow(model.newest_case()), outlined=True, small=True)
            solara.Text(error or _summary(story, model), classes=["follow-note", *["error--text"] * bool(error)])
        palette = colours(model.setup.scenario.compartments)
        with solara.Div(classes=["story"]):
            for line in story.lines[::-1] if story else ():
                with solara.Div(classes=["line"], style={"border-color": palette.get(line.state or "", GREY)}):
                    solara.Text(f"t = {line.time:,.4g}", classes=["when"])
                    solara.Text(line.text)
                    if line.other is not None:
                        solara.Button(
                            str(line.other),
                            on_click=partial(follow, line.other),
                            text=True,
                            x_small=True,
                            color="primary",
                        )


def _summary(story: Story | None, model: LiveModel) -> str:
    if story is None:
        return "Give a number, or take the newest case."
    where = f" in {story.place}" * (len(model.setup.scenario.places) > 1)
    now = f"Is {story.state}{where}" if story.state else "Has left the model"
    return f"{now}, and has infected {story.infected:,}." + f" {story.earlier:,} earlier lines are not shown." * bool(
        story.earlier
    )
