"""Each recursion written out for one trial in NumPy, sharing no code with the package.

A transcription is a generator. It yields its weights, and is sent (x, y, δ) for each update.
"""

import numpy as np
import self_calibrating_transcription
from numpy.linalg import inv, norm, solve
from scipy.optimize import brentq


def projector(c):
    return np.eye(len(c)) - c @ inv(c.conj().T @ c) @ c.conj().T


def lcmv(r, c, f):
    return solve(r, c) @ solve(c.conj().T @ solve(r, c), f)


def quiescent(c, f):
    return lcmv(np.eye(len(c)), c, f)


def delay_and_sum(p, c, f):
    while True:
        yield quiescent(c, f)


def sg(p, c, f):
    w = quiescent(c, f)
    while True:
        x, y, _ = yield w
        w = projector(c) @ (w - p.step * y.conj() * x) + quiescent(c, f)


def sm_sg(p, c, f):
    w, proj = quiescent(c, f), projector(c)
    while True:
        x, y, delta = yield w
        w = w - (1 - delta / abs(y)) * y.conj() * proj @ x / (x.conj() @ proj @ x)


def jio(p, c, f):
    m, proj = len(c), projector(c)
    t = np.eye(m, p.rank, dtype=complex)
    if p.init == "subarray":
        along = c[:, 0] if c.shape[1] == 1 else quiescent(c, f)
        t = np.array([[along[n] * (n * p.rank // m == j) for j in range(p.rank)] for n in range(m)])
        t = t / norm(t, axis=0)
    w_bar = quiescent(t.conj().T @ c, f)
    while True:
        x, y, delta = yield t @ w_bar
        x_bar, proj_bar = t.conj().T @ x, projector(t.conj().T @ c)
        if delta is None:
            mu_t, mu_w = p.projection_step, p.step
        else:
            mu_t = (1 - delta / abs(y)) / (norm(w_bar) ** 2 * (x.conj() @ proj @ x))
            mu_w = (1 - delta / abs(y)) / (x_bar.conj() @ proj_bar @ x_bar)
        t = t - mu_t * y.conj() * np.outer(proj @ x, w_bar.conj())
        w_bar = w_bar - mu_w * y.conj() * proj_bar @ x_bar


def mswf_sg(p, c, f):
    w = w_q = quiescent(c, f)
    stages, i = p.rank - 1, 0
    cross, xi = np.zeros((stages, len(c)), complex), np.zeros(stages)
    while True:
        x, _, _ = yield w
        i += 1
        mu = max(1 / i, p.min_step)
        d, h, rest = [w_q.conj() @ x], [], projector(c) @ x
        # i snapshots span i directions, so they reach only i stages.
        reached = min(i, stages)
        for n in range(reached):
            cross[n] = (1 - mu) * cross[n] + mu * d[n].conj() * rest
            h.append(cross[n] / norm(cross[n]))
            d.append(h[n].conj() @ rest)
            rest = rest - h[n] * d[n + 1]
        e, omega = d[-1], np.zeros(reached)
        for n in reversed(range(reached)):
            xi[n] = (1 - mu) * xi[n] + mu * abs(e) ** 2
            omega[n] = norm(cross[n]) / xi[n]
            e = d[n] - omega[n] * e
        v = h[-1]
        for n in reversed(range(reached - 1)):
            v = h[n] - omega[n + 1] * (v - h[n] * (h[n].conj() @ v))
        w = w_q - omega[0] * v


def rls(p, c, f):
    w, q, proj = quiescent(c, f), None, projector(c)
    while True:
        x, y, _ = yield w
        q = proj / (p.regularization * np.mean(abs(x) ** 2)) if q is None else q
        g = q @ x
        k = 1 / (p.forgetting + (x.conj() @ g).real)
        w = w - k * y.conj() * g
        q = proj @ (q - k * np.outer(g, g.conj())) @ proj / p.forgetting


def sm_low_rank(p, c, f):
    """In the data's own units, and with the m × m uncertainty written out."""
    m, size = len(c), norm(quiescent(c, f))
    w, u, columns, r = quiescent(c, f), np.zeros(m), np.zeros((m, 0)), min(p.rank, m)
    amplitude = v = beta = 0
    points = {None: [0], "bpsk": [1, -1], "qpsk": np.exp(0.25j * np.pi * np.arange(1, 8, 2))}
    points = np.array(points[p.modulation])
    while True:
        x, y, _ = yield w
        y, z, b = y / size, projector(c) @ x, points[0]
        if amplitude:
            distances = abs(y - amplitude * points) ** 2 / v
            b = np.average(points, weights=np.exp(distances.min() - distances))
        e = y - amplitude * b
        v = 0.9 * v + 0.1 * abs(e) ** 2 if v else abs(e) ** 2
        q = (1 / m + m * v / norm(x) ** 2) / 8
        g = (np.eye(m) - columns @ columns.conj().T) @ z
        k = 1 / ((v + 4 * abs(amplitude) ** 2 * (1 - abs(b) ** 2)) / q + (z.conj() @ g).real)
        if columns.shape[1] < r:
            d, columns = k * g, np.column_stack([columns, np.sqrt(k) * g])
        else:
            t = columns.conj().T @ g
            h, root = columns @ t, np.sqrt(1 + k * norm(t) ** 2)
            d = k * ((1 - np.sqrt(r / m)) * h + np.sqrt(r / m) * g)
            columns = columns + k / root * np.outer(g - h / (root + 1), t.conj())
        left, pull = b - u.conj() @ z, 1.1 - abs(b) ** 2
        beta += k * (abs(left) ** 2 + pull)
        change = k * (e * np.conj(left) - amplitude * pull) / beta
        amplitude, u = amplitude + change, u + d * np.conj(left)
        w = w + size * (u * np.conj(change) - d * np.conj(e))


def sm_duvall(p, c, f):
    """In the data's own units, on sensors that are in their order, with σ itself."""
    a, d = c[:, 0], len(c) - 1
    w, s, bank = quiescent(c, f), np.full(d, d**-0.5), np.zeros((d, min(p.rank, d)))
    sigma, n = None, 0
    while True:
        x, _, _ = yield w
        n += 1
        xi = np.diff(x / a)
        zeta = ((1 - 1j) * xi + (1 + 1j) * xi[::-1]) / 2
        e = abs(s @ zeta) ** 2 / 2
        sigma = e if sigma is None else 0.9 * min(sigma, norm(xi) ** 2) + 0.1 * e
        for part in (zeta.real, zeta.imag):
            centred = part - part.mean()
            g = (np.eye(d) - bank @ bank.T) @ centred
            k = 1 / (sigma / 0.002 + max(centred @ g, 0))
            weakest = norm(bank, axis=0).argmin()
            if k * g @ g > 2 * norm(bank[:, weakest]) ** 2:
                bank[:, weakest] = np.sqrt(k) * g
            else:
                t = bank.T @ g
                root = np.sqrt(1 + k * t @ t)
                bank = bank + k / root * np.outer(g - bank @ t / (root + 1), t)
            s = s - k * (s @ part) * g
        if n > (getattr(p.bound, "head_start", 0) or 96):
            s = s + 0.01 * (np.eye(d) - bank @ bank.T) @ (d**-0.5 - s)
        taps = ((1 + 1j) * s + (1 - 1j) * s[::-1]) / 2
        w = distortionless(np.convolve(taps, [1, 1]) / a.conj(), c, f)


def from_covariance(weights):
    def transcription(p, c, f):
        w, r, i = quiescent(c, f), 0, 0
        while True:
            x, _, _ = yield w
            r, i = p.forgetting * r + np.outer(x, x.conj()), i + 1
            if i % p.refresh == 0 or (i < p.refresh and np.log2(i) % 1 == 0):
                w = weights(p, r / np.mean(r.diagonal().real), c, f)

    return transcription


def from_snapshots(weights):
    """For one that needs the mean covariance, Σ λ^age, or the snapshots themselves."""

    def transcription(p, c, f):
        w, seen = quiescent(c, f), []
        while True:
            seen.append((yield w)[0])
            i, x = len(seen), np.array(seen)
            if i % p.refresh == 0 or (i < p.refresh and np.log2(i) % 1 == 0):
                aged = p.forgetting ** np.arange(i)[::-1]
                w = weights(p, (x.T * aged) @ x.conj() / aged.sum(), aged.sum(), x, c, f)

    return transcription


def distortionless(v, c, f):
    return v * f[0] / (c[:, 0].conj() @ v)


def spectrum(r):
    values, vectors = np.linalg.eigh(r / np.mean(r.diagonal().real))
    return values[::-1].clip(1e-9), vectors[:, ::-1]


def mdl(values, n):
    p, q = min(len(values), int(np.ceil(n))), max(len(values), n)
    lengths = []
    for k in range(p):
        misfit = np.log(values[k:p].mean()) - np.log(values[k:p]).mean()
        lengths.append(q * (p - k) * misfit + k * (2 * p - k) * np.log(q) / 2)
    return int(np.argmin(lengths))


def eigenspace(p, r, n, x, c, f):
    """SMI within the signal subspace."""
    values, vectors = spectrum(r)
    k = min(p.sources, len(x)) if p.sources else mdl(values, n)
    if not k:
        return quiescent(c, f)
    signal = vectors[:, :k]
    reduced = solve(signal.conj().T @ r @ signal, signal.conj().T @ c[:, 0])
    return distortionless(signal @ reduced, c, f)


def dominant_mode_rejection(p, r, n, x, c, f):
    """MVDR on the rebuilt covariance, through its inverse."""
    values, vectors = spectrum(r)
    k = min(p.rank, len(x) - 1) if p.rank else mdl(values, n)
    values[k:] = values[k:].mean()
    return distortionless(vectors / values @ vectors.conj().T @ c[:, 0], c, f)


def shrinkage(p, r, n, x, c, f):
    """With the defining sum for the estimate's own error."""
    target = np.trace(r).real / len(r) * np.eye(len(r))
    error = sum(norm(np.outer(one, one.conj()) - r) ** 2 for one in x) / n**2
    share = np.clip(error / norm(r - target) ** 2, 1e-9, 1)
    return lcmv(share * target + (1 - share) * r, c, f)


def mswf(p, r, c, f):
    """Plain conjugate gradients on Rv = a, stopped after `rank` steps."""
    r = r + 1e-9 * np.eye(len(r))
    v, residual, direction = 0, c[:, 0], c[:, 0]
    for _ in range(min(p.rank, np.linalg.matrix_rank(r, 1e-8) + 1)):
        step = norm(residual) ** 2 / (direction.conj() @ r @ direction)
        v, later = v + step * direction, residual - step * r @ direction
        residual, direction = later, later + (norm(later) / norm(residual)) ** 2 * direction
    return distortionless(v, c, f)


def cg(p, c, f):
    a = c[:, 0]
    w, r, v, g, d = quiescent(c, f), None, 0 * a, a, a
    while True:
        x, _, _ = yield w
        r = p.regularization * np.mean(abs(x) ** 2) * np.eye(len(a)) if r is None else r
        r = p.forgetting * r + np.outer(x, x.conj())
        u = p.forgetting * g + (1 - p.forgetting) * a - x * (x.conj() @ v)
        alpha = (d.conj() @ u - p.eta * d.conj() @ g) / (d.conj() @ r @ d)
        v, later = v + alpha * d, u - alpha * r @ d
        g, d = later, later + (later - g).conj() @ later / norm(g) ** 2 * d
        w = distortionless(v, c, f)


def sm_cg(p, c, f):
    """The weight is found by a root finder on |y| = δ, not by its closed form."""
    a = c[:, 0]
    w, r, v, g, d = quiescent(c, f), None, 0 * a, a, a

    def stepped(weight):
        later = r + weight * np.outer(x, x.conj())
        lead = (1 - p.eta) * d.conj() @ g - weight * (d.conj() @ x) * (x.conj() @ v)
        return later, lead / (d.conj() @ later @ d)

    def excess(weight):
        return abs(distortionless(v + stepped(weight)[1] * d, c, f).conj() @ x) - delta

    while True:
        x, _, delta = yield w
        r = p.regularization * np.mean(abs(x) ** 2) * np.eye(len(a)) if r is None else r
        low, high = p.limits
        if excess(0) <= 5e-6 * delta or excess(low) <= 0:
            weight = low
        else:
            weight = high if excess(high) >= 0 else brentq(excess, low, high, xtol=1e-15)
        r, alpha = stepped(weight)
        g, v = g - weight * x * (x.conj() @ v) - alpha * r @ d, v + alpha * d
        d = g - d * (d.conj() @ r @ g) / (d.conj() @ r @ d)
        w = distortionless(v, c, f)


def ccm_sg(p, c, f):
    w = quiescent(c, f)
    while True:
        x, y, _ = yield w
        x, y = x / p.modulus, y / p.modulus
        w = projector(c) @ (w - p.step * (abs(y) ** 2 - 1) * y.conj() * x) + quiescent(c, f)


def ccm_rls(p, c, f):
    """The constrained least squares, solved anew at each snapshot."""
    w, r, d = quiescent(c, f), None, 0
    while True:
        x, y, _ = yield w
        x = x / p.modulus
        z = y.conj() / p.modulus * x
        r = p.regularization * np.mean(abs(x) ** 2) * np.eye(len(x)) if r is None else r
        r, d = p.forgetting * r + np.outer(z, z.conj()), p.forgetting * d + z
        free = solve(r, d)
        w = free + lcmv(r, c, f - c.conj().T @ free)


def avf(p, r, c, f):
    w = quiescent(c, f)
    for _ in range(p.rank - 1):
        g = projector(c) @ r @ w
        if norm(g) < 1e-12:
            break
        w = w - g * (g.conj() @ r @ w) / (g.conj() @ r @ g)
    return w


def smi(p, r, n, x, c, f):
    unit = p.noise_power if p.loading_per == "noise" else np.mean(r.diagonal().real)
    return lcmv(r + p.loading * unit * np.eye(len(r)), c, f)


def robust_capon(p, r, c, f):
    """Li, Stoica and Wang's eigenvector form, with a bracketing root finder."""
    uncertainty = p.epsilon**2 if hasattr(p, "epsilon") else p.uncertainty
    values, vectors = np.linalg.eigh(r)
    values, shares = values.clip(0), abs(vectors.conj().T @ c[:, 0]) ** 2 / norm(c) ** 2

    def excess(log_nu):
        return (shares / (1 + np.exp(log_nu) * values) ** 2).sum() - uncertainty

    nu = np.exp(brentq(excess, -20, np.log(1e9), xtol=1e-14)) if excess(np.log(1e9)) < 0 else 1e9
    return lcmv(np.eye(len(r)) + nu * r, c, f)


def grid(p):
    """Rows of a line's steering vectors at evenly spaced cosines, and their azimuths."""
    m = p.array.sensors
    count = max(128, int(np.ceil(p.oversampling * m)))
    cosines = (2 * np.arange(count) + 1) / count - 1
    vectors = np.exp(-1j * np.pi * np.outer(cosines, np.arange(m))) / np.sqrt(m)
    return vectors, np.degrees(np.arccos(cosines))


def modelled(powers, vectors):
    r = np.einsum("g,gi,gj->ij", powers, vectors, vectors.conj())
    return r / np.mean(r.diagonal().real) + 1e-9 * np.eye(len(r))


def without_look_sector(p, powers, c, f):
    vectors, azimuths = grid(p)
    look = azimuths[abs(vectors.conj() @ c[:, 0]).argmax()]
    passed = abs(vectors.conj() @ quiescent(c, f)) ** 2
    protected = (abs(azimuths - look) <= p.sector_deg) | (passed >= 0.8 * passed.max())
    return lcmv(modelled(np.where(protected, powers.min(), powers), vectors), c, f)


def reconstruction(p, r, c, f):
    vectors, inverse = grid(p)[0], inv(r + p.loading * np.eye(len(r)))
    powers = 1 / np.einsum("gi,ij,gj->g", vectors.conj(), inverse, vectors).real
    return without_look_sector(p, powers, c, f)


def sm_iaa(p, c, f):
    w, vectors, n = quiescent(c, f), grid(p)[0], 0
    powers, inverse = 0, np.eye(len(c))
    while True:
        x, _, _ = yield w
        n += 1
        filters = vectors.conj() @ inverse
        heard = abs(filters @ x / (filters * vectors).sum(1)) ** 2
        mu = max(4 / (n + 3), 1 / p.memory)
        powers = (1 - mu) * powers + mu * heard
        w, inverse = without_look_sector(p, powers, c, f), inv(modelled(powers, vectors))


RECURSIONS = {
    "Avf": from_covariance(avf),
    "DelayAndSum": delay_and_sum,
    "JioSg": jio,
    "JioSmSg": jio,
    "MswfSg": mswf_sg,
    "Reconstruction": from_covariance(reconstruction),
    "Rls": rls,
    "RobustCapon": from_covariance(robust_capon),
    "Sg": sg,
    "SmDuvall": sm_duvall,
    "SmIaa": sm_iaa,
    "SmLowRank": sm_low_rank,
    "SmRls": rls,
    "SmSg": sm_sg,
    "Smi": from_snapshots(smi),
    "CcmRls": ccm_rls,
    "CcmSg": ccm_sg,
    "Cg": cg,
    "DominantModeRejection": from_snapshots(dominant_mode_rejection),
    "Eigenspace": from_snapshots(eigenspace),
    "Mswf": from_covariance(mswf),
    "Shrinkage": from_snapshots(shrinkage),
    "SmCg": sm_cg,
    "WorstCase": from_covariance(robust_capon),
}


def run(former, snapshots, c, f):
    """The outputs, the update decisions and the final weights."""
    if type(former).__name__ == "SelfCalibrating":
        return self_calibrating_transcription.run(former, snapshots, c, f)
    recursion = RECURSIONS[type(former).__name__](former, c, np.asarray(f, complex))
    w, outputs, updated = next(recursion), [], []
    bound, delta = getattr(former, "bound", None), None
    kind = type(bound).__name__
    early = getattr(bound, "head_start", 0)
    for i, x in enumerate(snapshots, 1 - early):
        y = w.conj() @ x
        if kind == "FixedBound":
            delta = bound.delta
        elif kind == "ParameterDependentBound":
            resting = np.sqrt(bound.alpha * norm(w) ** 2 * bound.noise_power)
            if i == 1:
                delta = resting if bound.initial is None else bound.initial
            delta = bound.beta * delta + (1 - bound.beta) * resting
        elif kind == "RateBound" and i <= 1:
            delta = abs(y) * (i == 1)
        outputs.append(y)
        updated.append(
            type(former).__name__ != "DelayAndSum" and (bound is None or abs(y) >= delta)
        )
        if updated[-1]:
            w = recursion.send((x, y, delta))
        if kind == "RateBound" and i > 0:
            limit = min(bound.share, 1 - bound.share)
            repayment = np.clip((sum(updated[early:]) - bound.share * i) / 50, -limit, limit)
            delta *= np.exp(max(0.05, 2 / (i + 1)) * (updated[-1] - bound.share + repayment))
    return np.array(outputs), np.array(updated), w
