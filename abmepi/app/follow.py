"""The panel in which one person is followed."""

from collections.abc import Callable
from functools import partial

import solara

from abmepi.app.controls import TextField
from abmepi.app.history import PersonHistory
from abmepi.app.live import LiveModel
from abmepi.base.errors import InputError, quote
from abmepi.viz.style import GREY, colours


@solara.component
def Follow(model: LiveModel, history: PersonHistory | None, on_change: Callable[[], None]) -> None:
    """A box for choosing a person, and that person's history. `on_change` redraws the page."""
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
            solara.Text("Follow a person", classes=["control-name"])
            TextField("person", str(history.person) if history else "", lambda text: follow(text or None))
            solara.Button("Newest case", on_click=lambda: follow(model.newest_case()), outlined=True, small=True)
            solara.Text(
                error or _summary(history, model), classes=["follow-note", "error--text"] if error else ["follow-note"]
            )
        palette = colours(model.setup.scenario.compartments)
        with solara.Div(classes=["history"]):
            for entry in history.entries[::-1] if history else ():
                with solara.Div(classes=["line"], style={"border-color": palette.get(entry.state or "", GREY)}):
                    solara.Text(f"t = {entry.time:,.4g}", classes=["when"])
                    solara.Text(entry.text)
                    if entry.other is not None:
                        solara.Button(
                            str(entry.other),
                            on_click=partial(follow, entry.other),
                            text=True,
                            x_small=True,
                            color="primary",
                        )


def _summary(history: PersonHistory | None, model: LiveModel) -> str:
    if history is None:
        return "Give a number, or take the newest case."
    where = f" in {history.place}" if len(model.setup.scenario.places) > 1 else ""
    now = f"Is {history.state}{where}" if history.state else "Has left the model"
    earlier = f" {history.earlier:,} earlier lines are not shown." if history.earlier else ""
    return f"{now}, and has infected {history.infected:,}.{earlier}"
