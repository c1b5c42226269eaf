"""Small models with known answers, and plain ways to look at them that share no code with the package."""

import numpy as np
import scipy.linalg as la


def oscillator(natural, damping):
    """natural^2 / (s^2 + 2 damping natural s + natural^2)."""
    a = np.array([[0.0, 1.0], [-(natural**2), -2 * damping * natural]])
    return a, np.array([[0.0], [natural**2]]), np.array([[1.0, 0.0]]), np.zeros((1, 1))


def with_poles(poles, b=None, c=None):
    """A block-diagonal model. A complex pole brings its conjugate, and B and C default to ones."""
    blocks = [[[p.real, p.imag], [-p.imag, p.real]] if p.imag else [[p.real]] for p in map(complex, poles)]
    a = la.block_diag(*blocks)
    b = np.ones((len(a), 1)) if b is None else np.array(b, float).reshape(len(a), -1)
    c = np.ones((1, len(a))) if c is None else np.array(c, float).reshape(-1, len(a))
    return a, b, c, np.zeros((len(c), b.shape[1]))


def swing_pole(frequency, damping):
    return frequency * complex(-damping / np.sqrt(1 - damping**2), 1.0)


def random_stable(seed, pairs=3, reals=2, inputs=1, outputs=1):
    rng = np.random.default_rng(seed)
    poles = [swing_pole(rng.uniform(1, 12), rng.uniform(0.02, 0.5)) for _ in range(pairs)]
    n = 2 * pairs + reals
    b, c = rng.normal(size=(n, inputs)), rng.normal(size=(outputs, n))
    return disguised(with_poles([*poles, *-rng.uniform(0.2, 20, reals)], b, c), seed, decades=0)


def disguised(model, seed=0, decades=5, mix=True):
    """The same transfer function in states that are mixed (or just reordered) and in wild units."""
    a, b, c, d = model
    rng = np.random.default_rng(seed)
    turn = np.linalg.qr(rng.normal(size=a.shape))[0] if mix else np.eye(len(a))[rng.permutation(len(a))]
    units = 10 ** rng.uniform(-decades, decades, len(a))
    return turn.T @ a @ turn * units / units[:, None], turn.T @ b / units[:, None], c @ turn * units, d


def matrices(model):
    return model if isinstance(model, tuple) else (model.A, model.B, model.C, model.D)


def response(model, omega):
    """G(j omega) by a dense solve, shaped (frequency, output, input)."""
    a, b, c, d = matrices(model)
    pencil = 1j * np.asarray(omega, float)[:, None, None] * np.eye(len(a)) - a
    return c @ np.linalg.solve(pencil, b[None]) + d


def gains(values):
    return np.linalg.svd(values, compute_uv=False)[:, 0]


def closed_poles(plant, controller):
    """For u = +K y with a strictly proper K."""
    (a, b, c, d), (ak, bk, ck, _) = matrices(plant), matrices(controller)
    return np.linalg.eigvals(np.block([[a, b @ ck], [bk @ c, ak + bk @ d @ ck]]))


def damping(poles):
    return -poles.real / abs(poles)
