"""A comparison's report: tables of text for the terminal, and a page of HTML."""
