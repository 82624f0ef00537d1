"""Sizes beyond which input is refused, before it takes the machine's memory or the user's day."""

SCENARIO_BYTES = 50_000_000
COMPARTMENTS = 1_000
TRANSITIONS = 2_000
EXPRESSION_LENGTH = 20_000
EXPRESSION_DEPTH = 100
VARIABLES = 2_000
TRAITS = 100
STAGES = 1_000  # of one linear chain
CHAIN_STAGES = 2_000  # of all chains together
APPROXIMATE_STAGES = 100  # of a chain that only approximates its sojourn time
FLOW_COEFFICIENT = 10_000
COUNT = 10**15  # floats count exactly up to 9 × 10^15

TABLE_BYTES = 1_000_000_000
TABLE_CELLS = 200_000_000
WORKBOOK_BYTES = 300_000_000  # unpacked
SHEET_CELLS = 10_000_000

REPORTS = 1_000_000
OUTPUT_ROWS = 50_000_000
OUTPUT_VALUES = 500_000_000
SUMMARY_CELLS = 20_000_000
RUNS = 1_000_000_000
SWEEP_SETTINGS = 1_000_000
WORKERS = 1_024
FIRINGS = 200_000  # of interventions, in one run
PARAMETER_SETTINGS = 4_096  # the combinations that interventions can set
INTERVENTION_STATES = 100_000  # the orders in which their effects can be in force
ODE_STEPS = 20_000_000

AGENTS = 200_000_000
MESA_AGENTS = 5_000_000
EVENTS = 10**15  # in one exact run
STEPS = 10_000_000_000  # its work, as a number of events that are taken one at a time
LINE_LIST_ROWS = 100_000_000
SAVED_MODEL_BYTES = 8_000_000_000  # unpacked

BOUND_INTERVALS = 1_000_000  # intervals over which the bounds of time-varying rates hold
RATE_TABLE = 50_000_000  # those intervals × the time-varying coefficients
