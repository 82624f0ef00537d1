"""Exact batches: many events at a time, from bounds on the rates, in time that grows as √(people).

A *batch* covers a short time. Its *box* is a range for each count, and interval arithmetic bounds each channel's rate
inside the box. Events at the lower bound are *sure*, since they happen whatever the state. Candidates between the two
bounds are *doubtful*, and are thinned by the true rate. A batch ends early at the event that leaves its box.

The box is fixed before anything is drawn, and leaving it is a stopping time. So the runs have exactly the distribution
of Gillespie's method, however well or badly the box is chosen. The box is the fluctuation interval of the
rejection-based SSA (Thanh, Priami and Zunino, 2014), which takes its events one at a time.
"""
