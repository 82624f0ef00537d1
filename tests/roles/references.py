"""Reference values for the models in published/, from their own equations and without abmepi.

`REFERENCES[stem]()` gives:

    r0               at the initial state and t = 0, with the first cases returned to the susceptible
    r0_disease_free  at the disease-free equilibrium that this state leads to, with the rates of t = 0
    cases            new infections of the main host by the end; reinfections count, first cases and relapses do not
    deaths           deaths of that host by the end that the disease caused

and, for some, `growth_rate` and `strains` (both at the state of `r0`) and `r0_periodic`. Each host is a generation,
shedding into a reservoir is not one, and an infected birth is a new infection.

Only numbers are read from the files. In each function, `p` holds the parameters and the initial counts.
"""

import tomllib
from functools import partial
from itertools import pairwise
from math import cos, pi, sqrt
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

PUBLISHED = Path(__file__).parent / "published"
REFERENCES = {}


def evaluate(model):
    file = tomllib.loads((PUBLISHED / f"{model.__name__}.toml").read_text(encoding="utf-8"))
    counts = {name: file["initial"].get(name, 0) for name in file["compartments"]}
    start = list(counts.values())
    return model(SimpleNamespace(**file["parameters"], **counts, start=start, N=sum(start), end=file["time"]["end"]))


def reference(model):
    REFERENCES[model.__name__] = partial(evaluate, model)
    return model


def integrate(derivative, y, times):
    """The state at the last of `times`, with a fresh start at each of the others."""
    for span in pairwise(times):
        solution = solve_ivp(derivative, span, y, method="DOP853", rtol=1e-11, atol=1e-30)
        assert solution.success, solution.message
        y = solution.y[:, -1]
    return y


def outcome(p, ode, r0, r0_disease_free=None, *, breaks=(), **more):
    """`ode(t, *counts)` yields each count's derivative, then the rate of cases and that of deaths.

    With no `r0_disease_free`, it is the same as `r0`.
    """
    *_, cases, deaths = integrate(lambda t, y: list(ode(t, *y[:-2])), [*p.start, 0, 0], [0, *breaks, p.end])
    settled = r0 if r0_disease_free is None else r0_disease_free
    return {"r0": r0, "r0_disease_free": settled, "cases": float(cases), "deaths": float(deaths), **more}


def radius(matrix):
    return float(abs(np.linalg.eigvals(matrix)).max())


def next_generation(F, V):
    return radius(np.array(F) @ np.linalg.inv(V))


def seir_growth(beta, sigma, leave_E, leave_I):
    """The larger root of (r + leave_E)(r + leave_I) = beta sigma."""
    return (sqrt((leave_E - leave_I) ** 2 + 4 * beta * sigma) - leave_E - leave_I) / 2


@reference
def sidarthe(p):
    r1, r2, r3, r4 = p.epsilon + p.zeta + p.lam, p.eta + p.rho, p.theta + p.mu + p.kappa, p.nu + p.xi

    def ode(t, S, I, D, A, R, T, H, E):
        new = S * (p.alpha * I + p.beta * D + p.gamma * A + p.delta * R) / p.N
        yield -new
        yield new - r1 * I
        yield p.epsilon * I - r2 * D
        yield p.zeta * I - r3 * A
        yield p.eta * D + p.theta * A - r4 * R
        yield p.mu * A + p.nu * R - (p.sigma + p.tau) * T
        yield p.lam * I + p.rho * D + p.kappa * A + p.xi * R + p.sigma * T
        yield p.tau * T
        yield from (new, p.tau * T)

    in_D, in_A = p.epsilon / (r1 * r2), p.zeta / (r1 * r3)
    in_R = (p.eta * in_D + p.theta * in_A) / r4
    return outcome(p, ode, p.alpha / r1 + p.beta * in_D + p.gamma * in_A + p.delta * in_R)


@reference
def tang_quarantine(p):
    leave_I = p.delta_I + p.alpha + p.gamma_I

    def ode(t, S, E, I, A, Sq, Eq, H, R):
        contacts = p.c * S * (I + p.theta * A) / (S + E + I + A + Sq + Eq + H + R)
        yield p.lam * Sq - (p.beta + p.q * (1 - p.beta)) * contacts
        yield p.beta * (1 - p.q) * contacts - p.sigma * E
        yield p.sigma * p.rho * E - leave_I * I
        yield p.sigma * (1 - p.rho) * E - p.gamma_A * A
        yield (1 - p.beta) * p.q * contacts - p.lam * Sq
        yield p.beta * p.q * contacts - p.delta_q * Eq
        yield p.delta_I * I + p.delta_q * Eq - (p.alpha + p.gamma_H) * H
        yield p.gamma_I * I + p.gamma_A * A + p.gamma_H * H
        yield from (p.beta * contacts, p.alpha * (I + H))

    return outcome(p, ode, p.beta * p.c * (1 - p.q) * (p.rho / leave_I + p.theta * (1 - p.rho) / p.gamma_A))


@reference
def legrand_ebola(p):
    """R holds both the recovered and the buried, so deaths are the arrivals in F."""
    IH, IF, IR = p.gamma_h * p.theta, p.gamma_d * (1 - p.theta) * p.delta1, p.gamma_i * (1 - p.theta) * (1 - p.delta1)
    HF, HR = p.gamma_dh * p.delta2, p.gamma_ih * (1 - p.delta2)

    def ode(t, S, E, I, H, F, R):
        new = S * (p.beta_I * I + p.beta_H * H + p.beta_F * F) / p.N
        yield -new
        yield new - p.alpha * E
        yield p.alpha * E - (IH + IF + IR) * I
        yield IH * I - (HF + HR) * H
        yield IF * I + HF * H - p.gamma_f * F
        yield IR * I + HR * H + p.gamma_f * F
        yield from (new, IF * I + HF * H)

    in_I = 1 / (IH + IF + IR)
    in_H = IH * in_I / (HF + HR)
    return outcome(p, ode, p.beta_I * in_I + p.beta_H * in_H + p.beta_F * (IF * in_I + HF * in_H) / p.gamma_f)


@reference
def gumel_sars(p):
    D1, D2 = p.gamma1 + p.kappa1 + p.mu, p.gamma2 + p.d1 + p.sigma1 + p.mu
    D3, D4 = p.sigma2 + p.d2 + p.mu, p.kappa2 + p.mu

    def ode(t, S, E, Q, I, J, R):
        new = p.beta * S * (I + p.eps_E * E + p.eps_Q * Q + p.eps_J * J) / (S + E + Q + I + J + R)
        yield p.Pi - new - p.mu * S
        yield new - D1 * E
        yield p.gamma1 * E - D4 * Q
        yield p.kappa1 * E - D2 * I
        yield p.gamma2 * I + p.kappa2 * Q - D3 * J
        yield p.sigma1 * I + p.sigma2 * J - p.mu * R
        yield from (new, p.d1 * I + p.d2 * J)

    in_Q, in_I = p.gamma1 / (D1 * D4), p.kappa1 / (D1 * D2)
    in_J = (p.gamma2 * in_I + p.kappa2 * in_Q) / D3
    return outcome(p, ode, p.beta * (p.eps_E / D1 + p.eps_Q * in_Q + in_I + p.eps_J * in_J))


@reference
def lipsitch_sars(p):
    leave = p.v + p.m + p.w

    def ode(t, X, XQ, E, EQ, IU, IQ, ID, R, D):
        contacts, ill = p.k * IU * X / p.N0, IU + IQ + ID
        yield p.r_Q * XQ - (p.b + p.q * (1 - p.b)) * contacts
        yield p.q * (1 - p.b) * contacts - p.r_Q * XQ
        yield p.b * (1 - p.q) * contacts - p.p * E
        yield p.b * p.q * contacts - p.p * EQ
        yield p.p * E - leave * IU
        yield p.p * EQ - leave * IQ
        yield p.w * (IU + IQ) - (p.v + p.m) * ID
        yield p.v * ill
        yield p.m * ill
        yield from (p.b * contacts, p.m * ill)

    beta = p.k * p.b * (1 - p.q) * p.N / p.N0
    return outcome(p, ode, beta / leave, growth_rate=seir_growth(beta, p.p, p.p, leave))


@reference
def feng_tb(p):
    """Cases include the exogenous reinfections of the latent."""

    def ode(t, S, E, I, T):
        force = p.beta * p.c * I / (S + E + I + T)
        yield p.Lambda - (force + p.mu) * S
        yield force * (S + p.sigma * T - p.p * E) - (p.mu + p.k) * E
        yield (p.p * force + p.k) * E - (p.mu + p.r + p.d) * I
        yield p.r * I - (p.sigma * force + p.mu) * T
        yield from (force * (S + p.p * E + p.sigma * T), p.d * I)

    return outcome(p, ode, p.beta * p.c * p.k / ((p.mu + p.k) * (p.mu + p.r + p.d)))


@reference
def blower_tb(p):
    leave = p.mu + p.mu_T + p.c

    def ode(t, X, L, Ti, Tn, R):
        new = p.beta * Ti * X
        yield p.Pi - new - p.mu * X
        yield (1 - p.p) * new - (p.v + p.mu) * L
        yield p.p * p.f * new + p.q * p.v * L + p.omega * R - leave * Ti
        yield p.p * (1 - p.f) * new + (1 - p.q) * p.v * L + p.omega * R - leave * Tn
        yield p.c * (Ti + Tn) - (2 * p.omega + p.mu) * R
        yield from (new, p.mu_T * (Ti + Tn))

    F = np.outer([1 - p.p, p.p * p.f, p.p * (1 - p.f), 0], [0, p.beta, 0, 0])
    V = [
        [p.v + p.mu, 0, 0, 0],
        [-p.q * p.v, leave, 0, -p.omega],
        [-(1 - p.q) * p.v, 0, leave, -p.omega],
        [0, -p.c, -p.c, 2 * p.omega + p.mu],
    ]
    return outcome(p, ode, next_generation(p.N * F, V), next_generation(p.Pi / p.mu * F, V))


@reference
def tb_acquired_resistance(p):
    """The resistant strain is absent at first, but treatment makes it. Acquiring resistance is no new case."""
    leave_s, leave_r = p.phi + p.mu + p.mu_T, p.phi_r + p.mu + p.mu_T

    def ode(t, S, Ls, Is, Lr, Ir, R):
        share = S / (S + Ls + Is + Lr + Ir + R)
        new_s, new_r = p.beta_s * Is * share, p.beta_r * Ir * share
        yield p.Pi - new_s - new_r - p.mu * S
        yield (1 - p.p) * new_s - (p.v + p.mu) * Ls
        yield p.p * new_s + p.v * Ls - leave_s * Is
        yield (1 - p.p) * new_r - (p.v + p.mu) * Lr
        yield p.p * new_r + p.v * Lr + p.r * p.phi * Is - leave_r * Ir
        yield (1 - p.r) * p.phi * Is + p.phi_r * Ir - p.mu * R
        yield from (new_s + new_r, p.mu_T * (Is + Ir))

    active = p.p + (1 - p.p) * p.v / (p.v + p.mu)
    strains = sorted([active * p.beta_s / leave_s, active * p.beta_r / leave_r])
    return outcome(p, ode, strains[-1], strains=strains)


@reference
def staged_hiv(p):
    leave_1, leave_2, leave_T = p.k1 + p.mu, p.k2 + p.tau + p.mu, p.phi + p.k_T + p.mu

    def ode(t, S, I1, I2, T, A):
        new = S * (p.beta1 * I1 + p.beta2 * I2 + p.beta_T * T) / (S + I1 + I2 + T)
        yield p.Lambda - new - p.mu * S
        yield new - leave_1 * I1
        yield p.k1 * I1 + p.phi * T - leave_2 * I2
        yield p.tau * I2 - leave_T * T
        yield p.k2 * I2 + p.k_T * T - (p.alpha + p.mu) * A
        yield from (new, p.alpha * A)

    in_2 = p.k1 / leave_1 / (leave_2 - p.tau * p.phi / leave_T)
    return outcome(p, ode, p.beta1 / leave_1 + (p.beta2 + p.beta_T * p.tau / leave_T) * in_2)


@reference
def two_sex_gonorrhoea(p):
    leave_f, leave_m = p.gamma_f + p.mu, p.gamma_m + p.mu

    def ode(t, Sf, If, Sm, Im):
        women, men = p.beta_mf * Sf * Im / (Sm + Im), p.beta_fm * Sm * If / (Sf + If)
        yield leave_f * If - women
        yield women - leave_f * If
        yield leave_m * Im - men
        yield men - leave_m * Im
        yield from (women + men, 0)

    return outcome(p, ode, sqrt(p.beta_mf * p.beta_fm / (leave_f * leave_m)))


@reference
def hepatitis_b(p):
    """Perinatal infections are cases, and belong to F."""
    vertical, leave_C = p.b * p.omega * p.nu, p.mu0 + p.mu1 + p.gamma2

    def ode(t, S, L, I, C, R, V):
        new = p.beta * (I + p.epsilon * C) * S / p.N0
        yield p.b * p.omega * p.N0 - vertical * C + p.psi * V - new - (p.mu0 + p.gamma3) * S
        yield new - (p.mu0 + p.sigma) * L
        yield p.sigma * L - (p.mu0 + p.gamma1) * I
        yield vertical * C + p.q * p.gamma1 * I - leave_C * C
        yield (1 - p.q) * p.gamma1 * I + p.gamma2 * C - p.mu0 * R
        yield p.b * (1 - p.omega) * p.N0 + p.gamma3 * S - (p.mu0 + p.psi) * V
        yield from (new + vertical * C, p.mu1 * C)

    def r0(share):
        F = [[0, p.beta * share, p.epsilon * p.beta * share], [0, 0, 0], [0, 0, vertical]]
        V = [[p.mu0 + p.sigma, 0, 0], [-p.sigma, p.mu0 + p.gamma1, 0], [0, -p.q * p.gamma1, leave_C]]
        return next_generation(F, V)

    settled = p.b * (p.psi + p.mu0 * p.omega) / (p.mu0 * (p.mu0 + p.gamma3 + p.psi))
    return outcome(p, ode, r0(p.N / p.N0), r0(settled))


@reference
def ross_macdonald(p):
    people = p.Sh + p.Ih

    def ode(t, Sh, Ih, Sv, Iv):
        new, new_v = p.a * p.b * Iv * Sh / people, p.a * p.c * Sv * Ih / people
        yield p.r * Ih - new
        yield new - p.r * Ih
        yield p.g * Iv - new_v
        yield new_v - p.g * Iv
        yield from (new, 0)

    cycle = p.Sv / people * p.a**2 * p.b * p.c
    return outcome(p, ode, sqrt(cycle / (p.r * p.g)), growth_rate=seir_growth(cycle, 1, p.r, p.g))


@reference
def dengue_aquatic(p):
    people = p.Sh + p.Ih

    def ode(t, Sh, Eh, Ih, Rh, A, Sm, Em, Im):
        new, new_m = p.B * p.beta_mh * Im * Sh / people, p.B * p.beta_hm * Ih * Sm / people
        yield p.mu_h * (people - Sh) - new
        yield new - (p.nu + p.mu_h) * Eh
        yield p.nu * Eh - (p.gamma + p.mu_h) * Ih
        yield p.gamma * Ih - p.mu_h * Rh
        yield p.phi * (1 - A / p.K) * (Sm + Em + Im) - (p.eta + p.mu_A) * A
        yield p.eta * A - new_m - p.mu_m * Sm
        yield new_m - (p.eip + p.mu_m) * Em
        yield p.eip * Em - p.mu_m * Im
        yield from (new, 0)

    per_human = p.B * p.beta_hm / people * p.nu / ((p.nu + p.mu_h) * (p.gamma + p.mu_h))
    per_mosquito = p.B * p.beta_mh * p.eip / ((p.eip + p.mu_m) * p.mu_m)
    adults = p.eta / p.mu_m * p.K * (1 - (p.eta + p.mu_A) * p.mu_m / (p.phi * p.eta))
    return outcome(p, ode, sqrt(p.Sm * per_human * per_mosquito), sqrt(adults * per_human * per_mosquito))


@reference
def dengue_two_serotypes(p):
    leave = p.gamma + p.mu

    def ode(t, S, I1, I2, R1, R2, I12, I21, R):
        N = S + I1 + I2 + R1 + R2 + I12 + I21 + R
        force1, force2 = p.beta1 * (I1 + p.phi * I21) / N, p.beta2 * (I2 + p.phi * I12) / N
        yield p.mu * (N - S) - (force1 + force2) * S
        yield force1 * S - leave * I1
        yield force2 * S - leave * I2
        yield p.gamma * I1 - (force2 + p.mu) * R1
        yield p.gamma * I2 - (force1 + p.mu) * R2
        yield force2 * R1 - (leave + p.alpha) * I12
        yield force1 * R2 - (leave + p.alpha) * I21
        yield p.gamma * (I12 + I21) - p.mu * R
        yield from (force1 * (S + R2) + force2 * (S + R1), p.alpha * (I12 + I21))

    strains = sorted([p.beta1 / leave, p.beta2 / leave])
    return outcome(p, ode, strains[-1], strains=strains, growth_rate=max(p.beta1, p.beta2) - leave)


@reference
def zika_sexual(p):
    """Cases include the asymptomatic, who infect nobody."""

    def ode(t, Sh, Eh, Ih1, Ih2, Ah, Rh, Sv, Ev, Iv):
        new = (p.a * p.b * Iv + p.beta * (p.kappa * Eh + Ih1 + p.tau * Ih2)) * Sh / p.Nh
        new_v = p.a * p.c * (p.eta * Eh + Ih1) * Sv / p.Nh
        yield -new
        yield p.theta * new - p.nu_h * Eh
        yield p.nu_h * Eh - p.gamma_h1 * Ih1
        yield p.gamma_h1 * Ih1 - p.gamma_h2 * Ih2
        yield (1 - p.theta) * new - p.gamma_h * Ah
        yield p.gamma_h2 * Ih2 + p.gamma_h * Ah
        yield p.mu_v * (Ev + Iv) - new_v
        yield new_v - (p.nu_v + p.mu_v) * Ev
        yield p.nu_v * Ev - p.mu_v * Iv
        yield from (new, 0)

    sex = p.theta * p.beta * (p.kappa / p.nu_h + 1 / p.gamma_h1 + p.tau / p.gamma_h2)
    per_human = p.a * p.c * p.Sv / p.Nh * (p.eta / p.nu_h + 1 / p.gamma_h1)
    per_mosquito = p.theta * p.a * p.b * p.nu_v / ((p.nu_v + p.mu_v) * p.mu_v)
    return outcome(p, ode, (sex + sqrt(sex**2 + 4 * per_human * per_mosquito)) / 2)


@reference
def west_nile(p):
    """R0 is that of the cycle between mosquitoes and birds. Cases and deaths are people's."""

    def ode(t, Mu, Mi, Bu, Bi, S, E, I, H, R):
        new_M, new_B = p.b1 * p.beta1 * Mu * Bi / (Bu + Bi), p.b1 * p.beta2 * Mi * Bu / (Bu + Bi)
        new = p.b2 * p.beta3 * Mi * S / (S + E + I + H + R)
        yield p.Pi_M - new_M - p.mu_M * Mu
        yield new_M - p.mu_M * Mi
        yield p.Pi_B - new_B - p.mu_B * Bu
        yield new_B - (p.mu_B + p.d_B) * Bi
        yield p.Pi_H - new - p.mu_H * S
        yield new - (p.alpha + p.mu_H) * E
        yield p.alpha * E - (p.delta + p.r + p.mu_H) * I
        yield p.delta * I - (p.tau + p.d_H + p.mu_H) * H
        yield p.r * I + p.tau * H - p.mu_H * R
        yield from (new, p.d_H * H)

    def r0(mosquitoes, birds):
        return p.b1 * sqrt(p.beta1 * p.beta2 * mosquitoes / birds / (p.mu_M * (p.mu_B + p.d_B)))

    return outcome(p, ode, r0(p.Mu + p.Mi, p.Bu), r0(p.Pi_M / p.mu_M, p.Pi_B / p.mu_B))


@reference
def rabies_dogs_people(p):
    """R0 is the dogs'. Cases are all the people who enter Eh, whether or not they fall ill."""
    leave_E = p.m + p.sigma + p.k

    def ode(t, Sd, Ed, Id, Rd, Sh, Eh, Ih, Rh):
        new_d, new = p.beta * Sd * Id, p.beta_h * Sh * Id
        yield p.A + p.lam * Rd + p.sigma * (1 - p.gamma) * Ed - new_d - (p.m + p.k) * Sd
        yield new_d - leave_E * Ed
        yield p.sigma * p.gamma * Ed - (p.m + p.mu) * Id
        yield p.k * (Sd + Ed) - (p.m + p.lam) * Rd
        yield p.B + p.lam_h * Rh + p.sigma_h * (1 - p.gamma_h) * Eh - new - p.m_h * Sh
        yield new - (p.m_h + p.sigma_h + p.k_h) * Eh
        yield p.sigma_h * p.gamma_h * Eh - (p.m_h + p.mu_h) * Ih
        yield p.k_h * Eh - (p.m_h + p.lam_h) * Rh
        yield from (new, p.mu_h * Ih)

    per_dog = p.beta * p.sigma * p.gamma / (leave_E * (p.m + p.mu))
    settled = p.A * (p.m + p.lam) / (p.m * (p.m + p.lam + p.k))
    return outcome(p, ode, per_dog * (p.Sd + p.Ed + p.Id), per_dog * settled)


@reference
def mpox_rodents(p):
    """People do not infect rodents, so R0 is the larger of the two hosts' own."""
    leave_h, leave_r = p.gamma_h + p.d_h + p.mu_h, p.gamma_r + p.d_r + p.mu_r

    def ode(t, Sh, Eh, Ih, Rh, Sr, Ir, Rr):
        prevalence = Ir / (Sr + Ir + Rr)
        new = Sh * (p.beta_rh * prevalence + p.beta_hh * Ih / (Sh + Eh + Ih + Rh))
        yield p.Lambda_h - new - p.mu_h * Sh
        yield new - (p.sigma + p.mu_h) * Eh
        yield p.sigma * Eh - leave_h * Ih
        yield p.gamma_h * Ih - p.mu_h * Rh
        yield p.Lambda_r - (p.beta_rr * prevalence + p.mu_r) * Sr
        yield p.beta_rr * prevalence * Sr - leave_r * Ir
        yield p.gamma_r * Ir - p.mu_r * Rr
        yield from (new, p.d_h * Ih)

    return outcome(p, ode, max(p.beta_rr / leave_r, p.beta_hh * p.sigma / ((p.sigma + p.mu_h) * leave_h)))


@reference
def siwr(p):
    def ode(t, S, I, W, R):
        new = S * (p.b_I * I + p.b_W * W)
        yield p.mu * (I + R) - new
        yield new - (p.gamma + p.mu) * I
        yield p.alpha * I - p.xi * W
        yield p.gamma * I - p.mu * R
        yield from (new, 0)

    growth = seir_growth(p.b_W * p.N, p.alpha, p.gamma + p.mu - p.b_I * p.N, p.xi)
    return outcome(p, ode, p.N * (p.b_I + p.b_W * p.alpha / p.xi) / (p.gamma + p.mu), growth_rate=growth)


@reference
def hyperinfectious_cholera(p):
    def ode(t, S, I, R, BH, BL):
        new = S * (p.beta_H * BH / (p.kappa_H + BH) + p.beta_L * BL / (p.kappa_L + BL))
        yield p.b * (I + R) - new
        yield new - (p.gamma + p.b) * I
        yield p.gamma * I - p.b * R
        yield p.xi * I - p.chi * BH
        yield p.chi * BH - p.delta_L * BL
        yield from (new, 0)

    per_vibrio = p.beta_H / (p.kappa_H * p.chi) + p.beta_L / (p.kappa_L * p.delta_L)
    return outcome(p, ode, p.N * p.xi * per_vibrio / (p.gamma + p.b))


@reference
def typhoid_carriers(p):
    def ode(t, S, I, C, R):
        new = p.beta * S * (I + p.r * C) / (S + I + C + R)
        yield p.B + p.omega * R - new - p.mu * S
        yield new - (p.delta + p.mu) * I
        yield p.delta * p.theta * I - p.mu * C
        yield p.delta * (1 - p.theta - p.alpha) * I - (p.omega + p.mu) * R
        yield from (new, p.delta * p.alpha * I)

    return outcome(p, ode, p.beta / (p.delta + p.mu) * (1 + p.r * p.delta * p.theta / p.mu))


@reference
def mseir(p):
    """The counts grow for ever, so there is no equilibrium. R0 is for counts: in shares, b would replace d."""

    def ode(t, M, S, E, I, R):
        N = M + S + E + I + R
        new = p.beta * S * I / N
        yield p.b * (N - S) - (p.delta + p.d) * M
        yield (p.b - p.d) * S + p.delta * M - new
        yield new - (p.epsilon + p.d) * E
        yield p.epsilon * E - (p.gamma + p.d) * I
        yield p.gamma * I - p.d * R
        yield from (new, 0)

    leave_E, leave_I = p.epsilon + p.d, p.gamma + p.d
    growth = seir_growth(p.beta, p.epsilon, leave_E, leave_I)
    values = outcome(p, ode, p.beta * p.epsilon / (leave_E * leave_I), growth_rate=growth)
    del values["r0_disease_free"]
    return values


@reference
def pertussis_boosting(p):
    """A boost is no case."""
    wane = 2 * p.sigma

    def ode(t, S, I, R, W):
        force = p.beta * I / p.N
        yield p.mu * (1 - p.nu) * p.N + wane * W - (force + p.mu) * S
        yield force * S - (p.gamma + p.mu) * I
        yield p.mu * p.nu * p.N + p.gamma * I + p.kappa * force * W - (wane + p.mu) * R
        yield wane * R - (p.kappa * force + wane + p.mu) * W
        yield from (force * S, 0)

    r0 = p.beta / (p.gamma + p.mu)
    immune = p.nu * (1 - (wane / (wane + p.mu)) ** 2)
    return outcome(p, ode, r0, r0 * (1 - immune))


@reference
def leaky_vaccine(p):
    def ode(t, S, V, I):
        force = p.beta * I / p.N
        yield p.mu * p.N + p.c * I + p.theta * V - (force + p.phi + p.mu) * S
        yield p.phi * S - (p.sigma * force + p.theta + p.mu) * V
        yield force * (S + p.sigma * V) - (p.c + p.mu) * I
        yield from (force * (S + p.sigma * V), 0)

    r0 = p.beta / (p.c + p.mu)
    settled = r0 * (p.mu + p.theta + p.sigma * p.phi) / (p.mu + p.theta + p.phi)
    return outcome(p, ode, r0, settled, growth_rate=p.beta - p.c - p.mu)


@reference
def media_awareness(p):
    leave = p.nu + p.alpha + p.d

    def ode(t, X, Y, Xm, M):
        new = p.beta * X * Y
        yield p.A - new - (p.lam * M + p.d) * X + p.nu * Y + p.lam0 * Xm
        yield new - leave * Y
        yield p.lam * X * M - (p.d + p.lam0) * Xm
        yield p.mu * Y - p.mu0 * M
        yield from (new, p.alpha * Y)

    return outcome(p, ode, p.beta * p.N / leave, p.beta * p.A / p.d / leave, growth_rate=p.beta * p.N - leave)


@reference
def herpes_relapse(p):
    def ode(t, S, E, I, L):
        new = p.beta * S * I / p.N
        yield p.mu * (p.N - S) - new
        yield new - (p.sigma + p.mu) * E
        yield p.sigma * E + p.r * L - (p.gamma + p.mu) * I
        yield p.gamma * I - (p.r + p.mu) * L
        yield from (new, 0)

    infectious = 1 / (p.gamma + p.mu - p.gamma * p.r / (p.r + p.mu))
    return outcome(p, ode, p.beta * p.sigma / (p.sigma + p.mu) * infectious)


@reference
def coinfection(p):
    """Catching the second infection is a case too."""

    def ode(t, S, Ia, Ib, Iab):
        N = S + Ia + Ib + Iab
        a, b = p.beta_a * (Ia + Iab) / N, p.beta_b * (Ib + Iab) / N
        second = p.k * (b * Ia + a * Ib)
        yield p.Lambda + p.gamma_a * Ia + p.gamma_b * Ib - (a + b + p.mu) * S
        yield a * S + p.gamma_b * Iab - (p.k * b + p.gamma_a + p.mu) * Ia
        yield b * S + p.gamma_a * Iab - (p.k * a + p.gamma_b + p.mu) * Ib
        yield second - (p.gamma_a + p.gamma_b + p.alpha + p.mu) * Iab
        yield from ((a + b) * S + second, p.alpha * Iab)

    strains = sorted([p.beta_a / (p.gamma_a + p.mu), p.beta_b / (p.gamma_b + p.mu)])
    return outcome(p, ode, strains[-1], strains=strains)


@reference
def superinfection(p):
    """A takeover by the virulent strain is a case too."""

    def ode(t, x, y1, y2):
        new1, new2, takeover = p.beta1 * x * y1, p.beta2 * x * y2, p.s * p.beta2 * y1 * y2
        yield p.k - p.u * x - new1 - new2
        yield new1 - takeover - (p.u + p.v1) * y1
        yield new2 + takeover - (p.u + p.v2) * y2
        yield from (new1 + new2 + takeover, p.v1 * y1 + p.v2 * y2)

    low, high = sorted([p.beta1 / (p.u + p.v1), p.beta2 / (p.u + p.v2)])
    return outcome(p, ode, high * p.N, high * p.k / p.u, strains=[low * p.N, high * p.N])


@reference
def target_cell(p):
    """The hosts are cells, and free virus is a reservoir. Only infected cells die, so all those deaths count."""

    def ode(t, T, I1, I2, V):
        new = p.beta * T * V
        yield -new
        yield new - p.k * I1
        yield p.k * I1 - p.delta * I2
        yield p.p * I2 - p.c * V
        yield from (new, p.delta * I2)

    return outcome(p, ode, p.beta * p.N * p.p / (p.c * p.delta))


@reference
def anthrax_carcasses(p):
    """Deaths are the arrivals in C. Neither a carcass nor its spores are a generation."""
    leave = p.gamma + p.tau + p.mu

    def ode(t, S, I, C, A):
        new = S * (p.eta_c * C + p.eta_a * A)
        yield p.r * (S + I) * (1 - (S + I) / p.K) + p.tau * I - new - p.mu * S
        yield new - leave * I
        yield p.gamma * I - p.kappa * C
        yield p.beta * C - p.alpha * A
        yield from (new, p.gamma * I)

    per_animal = p.gamma / (leave * p.kappa) * (p.eta_c + p.eta_a * p.beta / p.alpha)
    return outcome(p, ode, per_animal * p.N, per_animal * p.K * (1 - p.mu / p.r))


@reference
def hospital_mrsa(p):
    """Staff are vectors: a generation, but not cases. A discharge is no death."""
    pass_on = p.a * p.b_p * (1 - p.hygiene) / p.Hu

    def ode(t, Pu, Pc, Pi, Hu, Hc):
        new, soiled = pass_on * Pu * Hc, p.a * p.b_h * (Pc + Pi) * Hu / p.Hu
        yield p.Lambda - new - p.d_u * Pu
        yield new + p.tau * Pi - (p.phi + p.d_c) * Pc
        yield p.phi * Pc - (p.tau + p.delta) * Pi
        yield p.mu_h * Hc - soiled
        yield soiled - p.mu_h * Hc
        yield from (new, p.delta * Pi)

    def r0(patients):
        F = [[0, 0, pass_on * patients], [0, 0, 0], [p.a * p.b_h, p.a * p.b_h, 0]]
        return next_generation(F, [[p.phi + p.d_c, -p.tau, 0], [-p.phi, p.tau + p.delta, 0], [0, 0, p.mu_h]])

    return outcome(p, ode, r0(p.Pu + p.Pc), r0(p.Lambda / p.d_u))


@reference
def two_ages(p):
    leave_c, leave_a = p.gamma + p.a + p.mu_c + p.alpha_c, p.gamma + p.mu_a + p.alpha_a

    def ode(t, Sc, Ic, Rc, Sa, Ia, Ra):
        child, adult = Ic / (Sc + Ic + Rc), Ia / (Sa + Ia + Ra)
        new_c, new_a = Sc * (p.b_cc * child + p.b_ca * adult), Sa * (p.b_ac * child + p.b_aa * adult)
        yield p.B - new_c - (p.a + p.mu_c) * Sc
        yield new_c - leave_c * Ic
        yield p.gamma * Ic - (p.a + p.mu_c) * Rc
        yield p.a * Sc - new_a - p.mu_a * Sa
        yield p.a * Ic + new_a - leave_a * Ia
        yield p.a * Rc + p.gamma * Ia - p.mu_a * Ra
        yield from (new_c + new_a, p.alpha_c * Ic + p.alpha_a * Ia)

    def r0(children_per_adult):
        F = [[p.b_cc, p.b_ca * children_per_adult], [p.b_ac / children_per_adult, p.b_aa]]
        return next_generation(F, [[leave_c, 0], [-p.a, leave_a]])

    return outcome(p, ode, r0((p.Sc + p.Ic) / p.Sa), r0(p.mu_a / p.a))


@reference
def influenza_antivirals(p):
    def ode(t, S, L, I, A, T, R):
        new = p.beta * S * (I + p.delta * A + p.sigma * T)
        yield -new
        yield new - p.kappa * L
        yield p.p * p.kappa * L - (p.alpha + p.phi) * I
        yield (1 - p.p) * p.kappa * L - p.eta * A
        yield p.phi * I - p.alpha_T * T
        yield p.f * p.alpha * I + p.f_T * p.alpha_T * T + p.eta * A
        yield from (new, (1 - p.f) * p.alpha * I + (1 - p.f_T) * p.alpha_T * T)

    symptomatic = (1 + p.sigma * p.phi / p.alpha_T) / (p.alpha + p.phi)
    return outcome(p, ode, p.beta * p.N * (p.p * symptomatic + (1 - p.p) * p.delta / p.eta))


@reference
def covid_hospital(p):
    """Both values of R0 are those before the lockdown."""

    def ode(t, S, E, P, A, I, H, U, R, D):
        beta = p.beta0 if t < p.lockdown else p.beta0 * (1 - p.reduction)
        new, dying = beta * S * (P + p.r_A * A + I) / (p.N - D), p.m_H * p.rho * H + p.m_U * p.xi * U
        yield -new
        yield new - p.sigma * E
        yield p.sigma * E - p.delta * P
        yield p.f * p.delta * P - p.gamma * A
        yield (1 - p.f) * p.delta * P - p.gamma * I
        yield p.h * p.gamma * I - p.rho * H
        yield p.u * p.rho * H - p.xi * U
        yield p.gamma * (A + (1 - p.h) * I) + (1 - p.u - p.m_H) * p.rho * H + (1 - p.m_U) * p.xi * U
        yield dying
        yield from (new, dying)

    return outcome(p, ode, p.beta0 * (1 / p.delta + (p.f * p.r_A + 1 - p.f) / p.gamma), breaks=[p.lockdown])


@reference
def incidence_counter(p):
    """Cases are infections, and not the onsets that C counts."""

    def ode(t, S, E, I, R, D, C):
        new = p.beta * S * I / (S + E + I + R)
        yield -new
        yield new - p.k * E
        yield p.k * E - p.gamma * I
        yield (1 - p.f) * p.gamma * I
        yield p.f * p.gamma * I
        yield p.k * E
        yield from (new, p.f * p.gamma * I)

    return outcome(p, ode, p.beta / p.gamma, growth_rate=seir_growth(p.beta, p.k, p.k, p.gamma))


@reference
def seasonal_seir(p):
    """The periodic R0 is the divisor of beta that makes the largest Floquet multiplier 1."""
    leave_E, leave_I = p.sigma + p.mu, p.gamma + p.mu

    def beta(t):
        return p.beta0 * (1 + p.beta1 * cos(2 * pi * t))

    def ode(t, S, E, I, R):
        new = beta(t) * S * I / p.N
        yield p.mu * (p.N - S) - new
        yield new - leave_E * E
        yield p.sigma * E - leave_I * I
        yield p.gamma * I - p.mu * R
        yield from (new, 0)

    def multiplier(divisor):
        def linear(t, y):
            return (np.array([[-leave_E, beta(t) / divisor], [p.sigma, -leave_I]]) @ y.reshape(2, 2)).ravel()

        return radius(integrate(linear, np.eye(2).ravel(), [0, 1]).reshape(2, 2))

    periodic = brentq(lambda divisor: multiplier(divisor) - 1, 1, 10)
    return outcome(p, ode, beta(0) * p.sigma / (leave_E * leave_I), r0_periodic=periodic)


@reference
def fox_rabies(p):
    """I is the incubating class and Y the rabid. Deaths from crowding are background."""

    def ode(t, X, I, Y):
        new, background = p.beta * X * Y, p.b + p.gamma * (X + I + Y)
        yield (p.a - background) * X - new
        yield new - (p.sigma + background) * I
        yield p.sigma * I - (p.alpha + background) * Y
        yield from (new, p.alpha * Y)

    def r0(foxes):
        background = p.b + p.gamma * foxes
        return p.beta * foxes * p.sigma / ((p.sigma + background) * (p.alpha + background))

    return outcome(p, ode, r0(p.N), r0((p.a - p.b) / p.gamma))


@reference
def chitnis_malaria(p):
    def rates(Nh, Nv):
        """Bites per pair of a person and a mosquito, and the background mortality of each."""
        bites = p.sigma_v * p.sigma_h / (p.sigma_v * Nv + p.sigma_h * Nh)
        return bites, p.mu1_h + p.mu2_h * Nh, p.mu1_v + p.mu2_v * Nv

    def ode(t, Sh, Eh, Ih, Rh, Sv, Ev, Iv):
        Nh, Nv = Sh + Eh + Ih + Rh, Sv + Ev + Iv
        bites, f_h, f_v = rates(Nh, Nv)
        new, new_v = bites * p.beta_hv * Iv * Sh, bites * (p.beta_vh * Ih + p.beta_vr * Rh) * Sv
        yield p.Lambda_h + p.psi_h * Nh + p.rho_h * Rh - new - f_h * Sh
        yield new - (p.nu_h + f_h) * Eh
        yield p.nu_h * Eh - (p.gamma_h + p.delta_h + f_h) * Ih
        yield p.gamma_h * Ih - (p.rho_h + f_h) * Rh
        yield p.psi_v * Nv - new_v - f_v * Sv
        yield new_v - (p.nu_v + f_v) * Ev
        yield p.nu_v * Ev - f_v * Iv
        yield from (new, p.delta_h * Ih)

    def r0(Nh, Nv):
        bites, f_h, f_v = rates(Nh, Nv)
        per_mosquito = bites * Nh * p.beta_hv * p.nu_v / ((p.nu_v + f_v) * f_v)
        in_I = p.nu_h / ((p.nu_h + f_h) * (p.gamma_h + p.delta_h + f_h))
        return sqrt(per_mosquito * bites * Nv * in_I * (p.beta_vh + p.beta_vr * p.gamma_h / (p.rho_h + f_h)))

    net = p.psi_h - p.mu1_h
    people = (net + sqrt(net**2 + 4 * p.mu2_h * p.Lambda_h)) / (2 * p.mu2_h)
    return outcome(p, ode, r0(p.Sh + p.Ih, p.Sv), r0(people, (p.psi_v - p.mu1_v) / p.mu2_v))


@reference
def siqr(p):
    leave = p.gamma + p.delta + p.d + p.alpha1

    def ode(t, S, I, Q, R):
        new = p.beta * S * I / (S + I + R)
        yield p.A - new - p.d * S
        yield new - leave * I
        yield p.delta * I - (p.epsilon + p.d + p.alpha2) * Q
        yield p.gamma * I + p.epsilon * Q - p.d * R
        yield from (new, p.alpha1 * I + p.alpha2 * Q)

    return outcome(p, ode, p.beta / leave)


@reference
def avian_influenza(p):
    """The mutant is absent at first, but can arise, and has the larger R0. A mutation is no new case."""
    leave_H = p.mu + p.alpha + p.gamma

    def ode(t, X, Y, S, B, H, R):
        from_birds, from_people = p.beta1 * S * Y, p.beta2 * S * H
        yield p.c - (p.b + p.omega * Y) * X
        yield (p.omega * X - p.b - p.m) * Y
        yield p.lam - p.mu * S - from_birds - from_people
        yield from_birds - (p.mu + p.d + p.epsilon) * B
        yield from_people + p.epsilon * B - leave_H * H
        yield p.gamma * H - p.mu * R
        yield from (from_birds + from_people, p.d * B + p.alpha * H)

    def strains(birds, people):
        return sorted([p.omega * birds / (p.b + p.m), p.beta2 * people / leave_H])

    first = strains(p.X + p.Y, p.S)
    return outcome(p, ode, first[-1], strains(p.c / p.b, p.lam / p.mu)[-1], strains=first)
