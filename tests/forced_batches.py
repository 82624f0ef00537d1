"""Making the exact engines take batches at any size, where they would take single events."""

from abmepi.engines.batching.costs import costs_of

# Narrow boxes are left often, which is the rare path at full size.
METHODS = {
    "poisson": {"candidate": 1e12},
    "poisson in narrow boxes": {"candidate": 1e12, "margin": 0.2},
    "uniformisation": {"poisson": 1e12, "box": 20.0, "table": 0.0},
    "uniformisation in narrow boxes": {"poisson": 1e12, "box": 20.0, "table": 0.0, "margin": 0.2},
}


def use_costs(monkeypatch, **changes):
    monkeypatch.setattr("abmepi.engines.batching.run.costs_of", lambda system: costs_of(system)._replace(**changes))
    monkeypatch.setattr("abmepi.engines.counts_engine.uses_lanes", lambda system: False)


def force_batches(monkeypatch, method):
    use_costs(monkeypatch, first_spell=0, least_spell=1, single=1e13, allowance=1e14, **METHODS[method])


def forbid_batches(monkeypatch):
    use_costs(monkeypatch, first_spell=2**62)
