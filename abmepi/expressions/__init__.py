"""The expression language of rates: its graph, parser, printer, derivatives and interval bounds."""
