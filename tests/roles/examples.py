"""Small models that are easy to misread."""

from tests.support import model


def with_births(transitions, compartments, mu):
    deaths = {f"death_{c}": (f"{c} ->", f"{mu} * {c}") for c in compartments}
    return transitions | {"birth": ("-> S", f"{mu} * N")} | deaths


def example(initial, transitions, end=200, step=1, **keys):
    return model(initial, transitions, end, step, **keys)


SIR = {"infection": ("S -> I", "0.4 * S * I / N"), "recovery": ("I -> R", "0.2 * I")}
FEW = {"S": 9950, "I": 50, "R": 0}
RELAPSE = {
    "infection": ("S -> I", "0.8 * S * I / N"),
    "cure": ("I -> R", "I"),
    "relapse": ("R -> I", "0.05 * R"),
    "reinfection": ("R -> I", "0.4 * R * I / N"),
}
EBOLA = {
    "infection": ("S -> E", "S * (0.2 * I + 0.1 * H + 0.5 * F) / N"),
    "onset": ("E -> I", "0.14 * E"),
    "admission": ("I -> H", "0.1 * I"),
    "recovery": ("I -> R", "0.03 * I"),
    "death": ("I -> F", "0.06 * I"),
    "hospital_death": ("H -> F", "0.15 * H"),
    "discharge": ("H -> R", "0.1 * H"),
    "burial": ("F -> D", "0.5 * F"),
}
TWO_STRAINS = {
    "catchA": ("S -> A", "0.3 * S * A / N"),
    "catchB": ("S -> B", "0.8 * S * B / N"),
    "endA": ("A -> R", "0.2 * A"),
    "endB": ("B -> R", "0.2 * B"),
}
AGES = {
    "inf_young": ("Sy -> Iy", "0.4 * Sy * (Iy + Io) / N"),
    "inf_old": ("So -> Io", "shield * 0.4 * So * (Iy + Io) / N"),
    "rec_young": ("Iy -> Ry", "0.999 * 0.2 * Iy"),
    "rec_old": ("Io -> Ro", "0.9 * 0.2 * Io"),
    "death_young": ("Iy ->", "0.001 * 0.2 * Iy"),
    "death_old": ("Io ->", "0.1 * 0.2 * Io"),
}
DIAGNOSED = {
    "infection": ("S -> I", "0.5 * S * (I + 0.1 * D) / N"),
    "diagnosis": ("I -> D", "0.05 * I"),
    "recovery": ("I -> R", "0.2 * I"),
    "recovery_d": ("D -> R", "0.2 * D"),
}
QUICK = SIR | {"infection": ("S -> I", "0.5 * S * I / N")}

EXAMPLES = {
    "relapse": example({"S": 9995, "I": 5, "R": 0}, with_births(RELAPSE, "SIR", 0.02), 300, 2),
    "ebola": example({"S": 4997, "E": 0, "I": 3, "H": 0, "F": 0, "R": 0, "D": 0}, EBOLA, 400, 2),
    "absent strain": example({"S": 99990, "A": 10, "B": 0, "R": 0}, TWO_STRAINS, 100),
    "ring": example(FEW, SIR | {"vaccination": ("S -> R", "nu * S * I / N")}, parameters={"nu": 1}),
    "reactive": example(FEW, SIR | {"vaccination": ("S -> R", "nu * S * (I > 200)")}, parameters={"nu": 0.05}),
    "ages": example({"Sy": 7950, "Iy": 50, "Ry": 0, "So": 2000, "Io": 0, "Ro": 0}, AGES, parameters={"shield": 1}),
    "diagnosed": example(FEW | {"D": 0}, DIAGNOSED),
    "nonfatal": example(
        FEW | {"D": 0},
        {"infection": QUICK["infection"], "nonfatal": ("I -> R", "0.198 * I"), "fatal": ("I -> D", "0.002 * I")},
        100,
    ),
    "background": example(
        {"S": 4950, "I": 50, "R": 0},
        with_births(SIR, "SIR", 0.02)
        | {
            "infection": ("S -> I", "S * I / N"),
            "birth": ("-> S", "100"),
            "death_S": ("S ->", "S * 0.02"),
            "disease_death": ("I ->", "0.01 * I"),
        },
        50,
    ),
    "one rate": example(FEW, QUICK | {"vaccination": ("S -> R", "0.01 * S"), "death": ("I ->", "0.01 * I")}, 100),
    "spillover": example(
        FEW,
        SIR
        | {
            "infection": ("S -> I", "S * (0.4 * I / N + 1e-6)"),
            "reinfection": ("R -> I", "0.2 * R * (0.4 * I / N + 1e-6)"),
        },
    ),
}
