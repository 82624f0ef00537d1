"""abmepi simulate"""

import abmepi
from abmepi.cli import options


def command(
    scenario: options.ScenarioName,
    runs: options.Runs = 1,
    seed: options.Seed = None,
    engine: options.Engine = "agents",
    workers: options.Workers = None,
    out: options.TableFile = None,
    plot: options.FigureFile = None,
    settings: options.Settings = None,
    scale: options.Scale = 1,
) -> None:
    """Simulate every person, and print the runs as CSV."""
    model = options.load_scenario(scenario, settings, scale)
    options.check_outputs(out, plot)
    ensemble = abmepi.simulate(model, runs=runs, seed=seed, engine=engine, workers=workers)
    if seed is None:
        options.note(f"To repeat these runs, add --seed {ensemble.seed}")
    options.write_outputs(ensemble, out, plot)
