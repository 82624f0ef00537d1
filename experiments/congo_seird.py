"""SEIRD in Cameroon, Brazzaville and Kinshasa: do 362,000 agents follow the equations?"""

from _study import begin, show

import abmepi

study = begin(__file__, __doc__)
rows = []
for name, reference in [("congo-seird", "about 1%"), ("congo-patient-zero", "about 50%")]:
    comparison = abmepi.compare(abmepi.simulate(abmepi.load(name), runs=study.runs(400), seed=1))
    comparison.plot(study.folder / f"{name}.png")
    for city, gap in comparison.largest_gaps.items():
        rows.append((name, city, gap.verdict, gap.compartment, f"{gap.fraction_of_peak:+.1%}", reference))
show("The largest gap, as a part of the curve's peak", ["scenario", "city", "verdict", "in", "gap", "reference"], rows)
