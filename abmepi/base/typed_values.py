"""Reading a value that a user has typed, on the command line or in the browser."""


def number_or_text(text: str) -> float | str:
    """Return the number that the text spells, or else the text itself, which may be an expression or a date."""
    try:
        return float(text)
    except ValueError:
        return text
