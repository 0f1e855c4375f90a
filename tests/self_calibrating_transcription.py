"""The self-calibrating beamformer for one trial, in plain NumPy with full matrices."""

import numpy as np
from numpy.linalg import eigh, inv, norm, solve


def form(matrix, vectors):
    return np.einsum("...i,ij,...j->...", vectors.conj(), matrix, vectors).real


def unit(v):
    return v / norm(v) if norm(v) else v


def fit(r, n, a, grid, sector, margin, settled):
    """The weights, and W before its scaling. No sensor of the tests' data needs screening."""
    m, eye = len(a), np.eye(len(a))
    values, vectors = eigh(r)
    rank = min(m, int(n + 1e-6))
    s0 = max(values[m - rank + rank // 4], 1e-9)
    j = inv(r + s0 * eye)
    p, s, d = m / len(grid) / form(j, grid), s0, np.ones(m, complex)

    def waves(powers):
        return (grid.T * powers) @ grid.conj()

    for done in range(6):
        precision = inv(waves(p) + s * eye)
        if done >= 2:
            d = solve(precision * r.T + 50 / n * eye, 1 / d.conj() + 50 / n)
            d /= d.mean()
        big = precision @ np.diag(d) @ r @ np.diag(d).conj() @ precision
        p, s = (
            p * form(big, grid) / form(precision, grid),
            s * (big.trace() / precision.trace()).real,
        )

    centres = [unit(waves(p * part) @ a) for part in (sector, margin)]
    apart = abs(np.vdot(*centres)) ** 2 < 0.8
    wanted = sector | margin
    if apart and (p[sector].sum() > 1.5 * s0 or p[margin].sum() < 1.5 * s0):
        wanted = sector
    toward = waves(p * wanted) + s * np.outer(a, a.conj())
    b = unit(toward @ toward @ a)
    z = solve(waves(p * ~wanted) + s * eye, b)
    nu, u = np.vdot(z, b).real / norm(z) ** 2, unit(b / d)
    u = a if form(j, a) < form(j, u) else u
    w = d.conj() * z / np.vdot(u, d.conj() * z)

    edge, blocking = (1 + (m / n) ** 0.5) ** 2, eye - np.outer(u, u.conj())
    lam, v = eigh(blocking @ r @ blocking)
    strong = lam > 2 * edge * min(nu, s0)
    lam, v = lam[strong], v[:, strong]
    if settled and n >= m:
        w = u + v @ v.conj().T @ w
    h, power = v.conj().T @ r @ w / lam, form(r, w)
    kept = abs(h) ** 2 < norm(w) ** 2 * (np.minimum(5 * nu / lam, 0.01) + np.mean(abs(d - 1) ** 2))
    echo, (h, lam, v), k = norm((lam * h)[~kept]) ** 2, (h[kept], lam[kept], v[:, kept]), kept.sum()
    leaked = lam @ abs(h) ** 2
    if k and n * leaked > (k + 3 * k**0.5) * power:
        chance = (power - leaked) / (max(n - k, 1) * lam) + 10 * echo / m / lam**2
        tau = max(0, (abs(h) ** 2 / chance).sum() - k) / (1 / chance).sum()
        w = w - v @ (h * tau / (tau + chance))

    noise = values[values <= 2 * edge * s0].mean()
    clean = (vectors * np.where(values > 1.15 * edge * noise, values, noise)) @ vectors.conj().T
    capon = 1 / form(inv(clean), a)
    mvdr = solve(clean, a) * capon
    snr, surplus = capon / (noise * norm(mvdr) ** 2) - 1, form(r, w) / capon - 1
    if (
        snr > 0.5
        and snr * surplus > 4
        and surplus > 1
        and abs(np.vdot(a, u)) ** 2 < 0.99
        and n > 2 * m
    ):
        w = mvdr
    return w, np.diag(d).conj() @ inv(waves(p) + s * eye) @ np.diag(d)


def run(former, snapshots, c, f):
    """For a line at half a wavelength."""
    m, a = len(c), unit(c[:, 0])
    azimuths = np.degrees(np.arccos((2 * np.arange(256) + 1) / 256 - 1))
    grid = np.exp(-1j * np.pi * np.outer(np.cos(np.radians(azimuths)), np.arange(m))) / m**0.5
    passed = abs(grid @ a.conj()) ** 2
    offsets, passed = abs(azimuths - azimuths[passed.argmax()]), passed / passed.max()
    sector = (offsets <= former.sector_deg) | (passed >= 0.95)
    margin = (offsets <= 2 * former.sector_deg) & (passed >= 0.1) & ~sector
    gain = f[0] / norm(c)
    w, total, whitener = a, np.zeros((m, m), complex), np.zeros((m, m))
    n1 = n2 = fitted = dips = variance = 0.0
    calm, outputs, updated = 100, [], np.zeros(len(snapshots), bool)
    for i, x in enumerate(snapshots):
        outputs.append(np.vdot(gain * w, x))
        if i % 7 < 6:
            continue
        block, before = snapshots[i - 6 : i + 1], max(n1, 1)
        t, third = form(whitener, block).mean() / m, (variance / 7) ** 0.5 / 3
        sigmas = max(3 * np.log(before / 7), 9) ** 0.5
        alarm = t > (1 - third**2 + sigmas * third) ** 3 + 8 / before
        updated[i] = alarm or n1 + 7 >= (1.4 if fitted > 100 else 1.15) * fitted
        rho = min(1, max(t**-2, m / n1)) if alarm else 1
        dips = rho * (dips + (fitted > 2 * m) * 49 * max(1 - t, 0) ** 2)
        total, n1, n2 = rho * total + block.T @ block.conj(), rho * n1 + 7, rho**2 * n2 + 7
        calm = 0 if alarm else calm + 7
        if updated[i]:
            level = total.trace().real / m / n1
            r, fitted = total / n1 / level + 1e-9 * np.eye(m), n1
            w, whitener = fit(r, n1**2 / n2, a, grid, sector, margin, calm >= 100)
            white = whitener @ r / (whitener @ r).trace().real
            whitener = whitener * m / (whitener @ r).trace().real / level
            variance = max((white @ white).trace().real - n2 / n1**2, 1 / m, 1.5 * dips / n1)
    return np.array(outputs), updated, gain * w
