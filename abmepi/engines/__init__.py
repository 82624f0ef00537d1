"""The kernels that simulate a system event by event."""
