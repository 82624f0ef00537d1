"""abmepi solve"""

import abmepi
from abmepi.cli import options


def command(
    scenario: options.ScenarioName,
    method: options.Method = "adaptive-rk4",
    dt: options.Step = None,
    out: options.TableFile = None,
    settings: options.Settings = None,
    scale: options.Scale = 1,
) -> None:
    """Solve the mean-field ODEs, and print the table as CSV."""
    model = options.load_scenario(scenario, settings, scale)
    options.check_table_file(out)
    options.write_table(abmepi.solve(model, method=method, dt=dt), out)
