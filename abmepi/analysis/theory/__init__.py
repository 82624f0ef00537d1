"""What follows from the scenario alone: reproduction numbers, growth, extinction and equilibria."""
