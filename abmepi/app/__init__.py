"""The browser visualiser. It needs the `viz` extra, and `server` must be imported before Solara is."""
