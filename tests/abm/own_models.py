"""Models with code of their own, which other processes can import."""

import mesa
import numpy as np

import abmepi


class Diarist(abmepi.Person):
    def __init__(self, model):
        super().__init__(model)
        self.born, self.contacts, self.caution = model.t, [], self.random.random()

    def on_infection(self):
        self.infector.contacts.append(self)
        self.model.notes[self.cell].append((self.model.t, self.unique_id))

    def on_onset(self):
        if self.caution > self.model.threshold:
            self.traits["spread"] *= 0.5

    def on_recovery(self):
        for contact in self.contacts:
            if contact.state == "E" and self.model.rng.random() < 0.3:
                contact.state = "R"

    def step(self):
        if self.state == "S" and self.random.random() < 0.01:
            self.cell = self.random.choice(self.model.grid.all_cells.cells)


class Village(abmepi.EpidemicModel):
    person_class = Diarist

    def __init__(self, scenario, threshold=0.5, **options):
        super().__init__(scenario, **options)
        self.threshold, self.tally = threshold, np.zeros(2)
        self.notes = {cell: [] for cell in self.grid}
        self.first_notes = self.notes[self.grid["A"]]
        self.extra = mesa.DataCollector({"notes": lambda model: len(model.first_notes)})

    def step(self):
        super().step()
        self.tally += self.rng.random(2)
        self.extra.collect(self)


class Vaccinee(abmepi.Person):
    def step(self):
        if self.model.t == 0 and self.state == "S" and self.random.random() < 0.4:
            self.state = "R"
