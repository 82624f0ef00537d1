"""Interventions, a scenario's `[[events]]`: where they act, the conditions that trigger them, and their actions."""
