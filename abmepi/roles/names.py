"""What the name of a compartment or a transition suggests. Roles use these only to break a tie."""

import re
from collections.abc import Iterable


def _words(name: str) -> str:
    """Return the words of `hospitalDeath2` or `hospital_death_2`, in lower case and separated by spaces."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return " ".join(re.findall(r"[^\W\d_]+", spaced)).lower()


def _has(name: str, beginnings: str) -> bool:
    """Whether a word of the name starts with a match of the regular expression `beginnings`."""
    return bool(re.search(rf"\b(?:{beginnings})", _words(name)))


def _is_symbol(name: str, letters: str) -> bool:
    """Whether the name is one of these letters with an optional subscript, as in D, D2, Dh or D_old."""
    return bool(re.fullmatch(rf"[{letters}](?:[A-Za-z]{{0,2}}\d*|\d*_\w+|\d\w*)", name))


_DEATH = r"\w*death|dead|die[sd]?\b|dying|deceas|mortal|fatal|lethal|succumb|perish|morts?\b|muert|d[eé]c[eè]s"
_SURVIVAL = rf"(?:non|not|no|without) ?(?:{_DEATH})|surviv"
_RECOVERY = r"recover|recov?\b|cur(?:e|ing)|heal|clear|discharg|releas|immun|convalesc|resol|remission"
_LEAVING_ALIVE = r"[ei]?m?migr|age?ing|ages?\b|matur|cull|slaughter|harvest|predat|diagnos|detect|confirm|report|notif"
_NEXT_STAGE = (
    r"onset|progress|incubat|activat|reactivat|relaps|admi|hospitali|test|isolat|quarant|treat|vaccin|wan(?:e|ing)"
)
_INFECTION = r"(?:re|super|co)?inf(?:ect|ects|ections?)?\b|exposure|transmi|bit(?:e|ing)|catch|spillover|breakthrough"
_PROTECTION = (
    r"vaccinat(?:e|ion|ing)\b|vacc?\b|immuni[sz]|prophyla|boost|aware|alert|fear|inform|imitat|adopt|protect|"
    r"distanc|shield|shelter|lockdown|confin|mask|caution|educat|ring\b|avoid|prevent|dos(?:e|ing)|jab|opv"
)
_WILL_DIE = r"fatal\b|lethal|mortal\b|dying|(?:to|will|pre) ?d(?:ie|eath)"
_NO_MEANING = (
    r"\w{1,2}|flow|transition|rate|into|from|out|exit|loss|remov\w*|reaction|event|"
    r"alpha|beta|gamma|delta|epsilon|zeta|eta|theta|kappa|lambda|rho|sigma|tau|phi|chi|psi|omega"
)


def says_death(name: str) -> bool:
    """Whether the name suggests death, as `fatal` does and `nonfatal` does not."""
    return _has(name, _DEATH) and not _has(name, _SURVIVAL)


def says_will_die(name: str) -> bool:
    """Whether the name may be of people who are yet to die, as `I_fatal` is."""
    return _has(name, _WILL_DIE)


def says_death_or_recovery(name: str) -> bool:
    """Whether the name joins both outcomes, as `death_or_recovery` does."""
    has_both = _has(name, r"recover(?:y|ies|s)?\b") or (_has(name, _RECOVERY) and _has(name, r"(?:or|and)\b"))
    return says_death(name) and has_both


def says_nothing(name: str) -> bool:
    """Whether the name is only symbols, as `t2`, `alpha` and `I_to_D` are."""
    return all(re.fullmatch(_NO_MEANING, word) for word in _words(name).split())


def says_background_death(name: str) -> bool:
    """Whether the name suggests death from other causes, as `natural_death` does."""
    return _has(name, r"natural|nat\b|background|non ?disease|other cause") and says_death(name)


def says_disease_death(name: str) -> bool:
    """Whether the name suggests death from the disease itself, as `excess_mortality` does."""
    return says_death(name) and _has(name, "disease|induced|excess|fatal") and not says_background_death(name)


def says_burial(name: str) -> bool:
    """Whether the name suggests the removal of a corpse."""
    return _has(name, "buri|bury|cremat|interment|decompos|disposal|scaveng")


def says_corpse(compartment: str) -> bool:
    """Whether the name suggests the dead, as `Funeral` does."""
    return says_death(compartment) or _has(compartment, "funeral|corpse|carcass|cadaver|(?:un)?buried")


def says_survival(name: str) -> bool:
    """Whether the name suggests leaving the illness, or the model, other than by death from the disease."""
    return not _is_death_or_removal(name) and _has(name, f"{_SURVIVAL}|{_RECOVERY}|{_LEAVING_ALIVE}")


def says_recovery(name: str) -> bool:
    """Whether the name suggests recovery or discharge."""
    return says_survival(name) and _has(name, r"recover|recov?\b|cur(?:e|ing)|discharg|surviv")


def says_next_stage(name: str) -> bool:
    """Whether the name suggests progression or care, as `onset` and `isolation` do."""
    return not _is_death_or_removal(name) and _has(name, _NEXT_STAGE)


def says_alive(name: str) -> bool:
    """Whether the name suggests that the person is alive afterwards."""
    return says_survival(name) or says_next_stage(name)


def _is_death_or_removal(name: str) -> bool:
    """Whether the name suggests death or removal. In `removal_treated`, the other word says only who is removed."""
    return says_death(name) or says_burial(name) or (_has(name, r"remov|exit|out\b|loss") and not _has(name, "immun"))


def is_symbol_for_dead(compartment: str) -> bool:
    """Whether the name is D, with or without a subscript."""
    return _is_symbol(compartment, "D")


def is_symbol_for_recovered(compartment: str) -> bool:
    """Whether the name is R, with no subscript that suggests death."""
    return _is_symbol(compartment, "R") and not re.fullmatch(r"R_?[dD]", compartment) and not says_death(compartment)


def is_symbol_for_ill(compartment: str) -> bool:
    """Whether the name is one of the usual letters for a stage of illness, such as E, I or H."""
    return _is_symbol(compartment, "AEHIQT")


def says_infection(name: str) -> bool:
    """Whether the name suggests transmission."""
    return _has(name, _INFECTION) and not _has(name, f"{_PROTECTION}|tracing")


def says_birth(name: str) -> bool:
    """Whether the name suggests birth or vertical transmission."""
    return _has(name, "birth|(?:new)?born|vertical|congenital|perinatal|mtct|cal(?:f|v)|offspring|pups?\\b")


def says_shedding(name: str) -> bool:
    """Whether the name suggests that a pathogen is shed or produced."""
    return _has(name, "shed|excret|releas|contamin|produc|burst|sporul")


def says_import(name: str) -> bool:
    """Whether the name suggests imported cases."""
    return _has(name, "import|arriv|repatri")


def says_silent_infection(name: str) -> bool:
    """Whether the name suggests infection without symptoms."""
    return _has(name, "asympt|subclin|inappar|silent") and not says_protection(name)


def says_protection(name: str) -> bool:
    """Whether the name suggests vaccination or a change of behaviour."""
    return _has(name, _PROTECTION) and not _has(name, _INFECTION)


def says_tracing(name: str) -> bool:
    """Whether the name suggests contact tracing, quarantine or isolation."""
    return _has(name, "trac(?:e|ing)|quarant|isolat") and not says_infection(name)


def says_counter(compartment: str) -> bool:
    """Whether the name suggests a cumulative count, as `C` and `incidence` do."""
    return _has(compartment, r"c\b|cum|inc\b|incidence|total|count")


def says_human(name: str) -> bool:
    """Whether the name suggests people."""
    return _has(name, r"human|people|person|patient|child|elder|(?:fe)?males?\b|(?:wo)?m[ae]n\b|fsw|msm|client")


def says_human_or_age(name: str) -> bool:
    """Whether the name suggests people or an age class. That is weak evidence, since mosquitoes can be adults too."""
    return says_human(name) or _has(name, "adult|young|old")


def have_subscript(compartments: Iterable[str], letters: str) -> bool:
    """Whether all the names end in one of these letters, as Sh, Ih and R_h do."""
    return all(re.fullmatch(rf"[A-Z]_?[{letters}]\d*", name, re.IGNORECASE) for name in compartments)


def says_animal(name: str) -> bool:
    """Whether the name suggests a vector or another animal."""
    animals = "vector|mosq|tick|midge|fl(?:y|ies|ea)|snail|bird|dog|rodent|rats?\\b|bats?\\b|cattle|pig|poultry|animal"
    return _has(name, f"{animals}|livestock|wildlife")
