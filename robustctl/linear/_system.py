"""The package's own light state-space type, and conversion at the boundary.

python-control takes over a second to import and forbids dots in signal names, so the numerics use
``System``. Public functions accept anything that ``as_system`` does and return a ``StateSpace``.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.linalg as la
from numpy.typing import NDArray

from .._errors import InputError, unknown_name

if TYPE_CHECKING:
    from control import StateSpace

    from ._schur import SchurForm

Array = NDArray[Any]
MAX_STATES = 4000


@dataclass(frozen=True, eq=False, repr=False)
class System:
    """x' = a x + b u, y = c x + d u. Names may be left out inside the numerics."""

    a: Array
    b: Array
    c: Array
    d: Array
    inputs: tuple[str, ...] = ()
    outputs: tuple[str, ...] = ()
    states: tuple[str, ...] = ()

    @property
    def order(self) -> int:
        return len(self.a)

    @cached_property
    def schur(self) -> SchurForm:
        """The one dense factorisation behind poles, responses, norms and reduction."""
        from ._schur import schur_form

        return schur_form(self)

    @property
    def poles(self) -> Array:
        return self.schur.poles

    def response(self, omega: Array) -> Array:
        """G(j omega), shaped (frequency, output, input)."""
        return self.schur.evaluate(1j * np.asarray(omega, float))

    def select(self, inputs: Sequence[str] | None = None, outputs: Sequence[str] | None = None) -> System:
        """The named channels, in the order given."""
        columns = find_signals("input", inputs, self.inputs)
        rows = find_signals("output", outputs, self.outputs)
        part = System(
            self.a,
            self.b[:, columns],
            self.c[rows],
            self.d[np.ix_(rows, columns)],
            tuple(self.inputs[k] for k in columns),
            tuple(self.outputs[k] for k in rows),
            self.states,
        )
        if "schur" in self.__dict__:
            part.__dict__["schur"] = self.schur.channels(columns, rows)
        return part

    def statespace(self) -> StateSpace:
        import control

        names = {"inputs": self.inputs, "outputs": self.outputs}
        labels = {key: [control_label(name) for name in value] for key, value in names.items() if value}
        if self.states:
            labels["states"] = list(self.states)
        return control.ss(self.a, self.b, self.c, self.d, 0, **labels)

    def __repr__(self) -> str:
        return f"System({self.order} states, {self.b.shape[1]} inputs, {len(self.c)} outputs)"


def control_label(name: str) -> str:
    """python-control reserves the dot, so T2.vac_ref is T2_vac_ref there. Look-ups take both."""
    return name.replace(".", "_")


def find_signals(kind: str, wanted: Sequence[str] | None, known: Sequence[str]) -> list[int]:
    if wanted is None:
        return list(range(len(known)))
    wanted = [wanted] if isinstance(wanted, str) else wanted
    places = {control_label(name): k for k, name in enumerate(known)}
    places |= {name: k for k, name in enumerate(known)}
    for name in wanted:
        if not isinstance(name, str) or (name not in places and control_label(name) not in places):
            raise unknown_name(kind, str(name), known)
    return [places[name if name in places else control_label(name)] for name in wanted]


def as_system(model: Any, what: str = "The model") -> System:
    """Accept a python-control or SciPy system, or the arrays (A, B, C) or (A, B, C, D)."""
    if isinstance(model, System):
        return model
    if isinstance(model, tuple | list) and len(model) in (3, 4):
        return checked_system(*model, what=what)
    if getattr(model, "dt", None):
        raise InputError(f"{what} is in discrete time. Give a continuous-time model (MATLAB: d2c(sys)).")
    try:
        if hasattr(model, "to_ss") and not hasattr(model, "A"):
            model = model.to_ss()
    except ValueError as error:
        raise InputError(f"{what} has no state-space form ({error}). Make it proper.") from error
    except TypeError as error:
        raise InputError(f"{what} has no state-space form ({error}). Fit a model to the data.") from error
    if not all(hasattr(model, key) for key in "ABCD"):
        raise InputError(
            f"{what} is a {type(model).__name__}. Give a python-control or SciPy system, or (A, B, C, D)."
        )
    names = {f"{kind}s": getattr(model, f"{kind}_labels", None) for kind in ("input", "output", "state")}
    return checked_system(model.A, model.B, model.C, model.D, what=what, **names)


def checked_system(
    a: Any,
    b: Any,
    c: Any,
    d: Any = None,
    *,
    inputs: Sequence[str] | None = None,
    outputs: Sequence[str] | None = None,
    states: Sequence[str] | None = None,
    what: str = "The model",
) -> System:
    """Copy and check a user's matrices. Missing names become u[0], y[0], x[0] and so on."""
    a = np.atleast_2d(real_matrix(a, "A", what))
    a = a.reshape(0, 0) if a.size == 0 else a
    n = len(a)
    if a.shape != (n, n):
        raise InputError(f"{what}: A is {_size(a)} and must be square. Check the export.")
    b, c = real_matrix(b, "B", what), real_matrix(c, "C", what)
    d = None if d is None else real_matrix(d, "D", what)
    if n == 0 and d is not None:
        d = np.atleast_2d(d)
        b, c = np.zeros((0, d.shape[1])), np.zeros((len(d), 0))
    if b.ndim < 2:
        b = b.reshape(1, -1) if n == 1 else b.reshape(-1, 1)
    if c.ndim < 2:
        c = c.reshape(-1, 1) if n == 1 else c.reshape(1, -1)
    if len(b) != n:
        raise InputError(f"{what}: B is {_size(b)} but A has {n} states. B needs one row per state.")
    if c.shape[1] != n:
        raise InputError(f"{what}: C is {_size(c)} but A has {n} states. C needs one column per state.")
    shape = len(c), b.shape[1]
    if d is None or (d.size <= 1 and not d.any()):
        d = np.zeros(shape)
    elif d.ndim < 2 and min(shape) == 1 and d.size == max(shape):
        d = d.reshape(shape)
    if d.shape != shape:
        raise InputError(f"{what}: D is {_size(d)}; to fit B and C it must be {shape[0]} x {shape[1]}.")
    return System(
        a,
        b,
        c,
        d,
        _names(inputs, "u", shape[1], "input", what),
        _names(outputs, "y", shape[0], "output", what),
        _names(states, "x", n, "state", what),
    )


def real_matrix(value: Any, key: str, what: str) -> Array:
    if key == "A" and max(getattr(value, "shape", ()), default=0) > MAX_STATES:
        raise InputError(
            f"{what} has {max(value.shape)} states; the limit is {MAX_STATES}. Reduce it first, for "
            "example by replacing distant areas with equivalents."
        )
    try:
        matrix = np.asarray(value.toarray() if hasattr(value, "toarray") else value)
    except ValueError as error:
        raise InputError(f"{what}: the rows of {key} differ in length. Make it a matrix.") from error
    if matrix.dtype.kind not in "biufc" or matrix.ndim > 2:
        raise InputError(f"{what}: {key} is not a matrix of numbers. Check the export.")
    if not np.isfinite(matrix).all():
        place = ", ".join(str(k + 1) for k in np.argwhere(~np.isfinite(np.atleast_2d(matrix)))[0])
        raise InputError(f"{what}: {key} has NaN or infinity at ({place}). Check the linearisation.")
    if matrix.dtype.kind == "c" and matrix.imag.any():
        raise InputError(f"{what}: {key} is complex. Give a real state-space form.")
    return np.array(matrix.real, float)


def _size(matrix: Array) -> str:
    return " x ".join(map(str, np.atleast_2d(matrix).shape))


def _names(given: Sequence[str] | None, prefix: str, count: int, kind: str, what: str) -> tuple[str, ...]:
    if given is None:
        return tuple(f"{prefix}[{k}]" for k in range(count))
    names = (given,) if isinstance(given, str) else tuple(str(name) for name in given)
    if len(names) != count:
        raise InputError(f"{what} has {count} {kind}s but {len(names)} {kind} names. Give one name each.")
    seen: set[str] = set()
    for k, name in enumerate(names):
        if control_label(name) in seen:
            if kind != "state":
                raise InputError(f"{what} has two {kind}s named '{name}'. Rename one.")
            names = (*names[:k], f"{name} ({k + 1})", *names[k + 1 :])
        seen.add(control_label(name))
    return names


def gain(matrix: Any) -> System:
    d = np.atleast_2d(np.asarray(matrix, float))
    return System(np.zeros((0, 0)), np.zeros((0, d.shape[1])), np.zeros((len(d), 0)), d)


def series(first: System, second: System) -> System:
    """The output of ``first`` drives ``second``. The states of ``first`` come first."""
    a = np.block([[first.a, np.zeros((first.order, second.order))], [second.b @ first.c, second.a]])
    b = np.vstack([first.b, second.b @ first.d])
    c = np.hstack([second.d @ first.c, second.c])
    return System(a, b, c, second.d @ first.d, first.inputs, second.outputs)


def parallel(first: System, second: System) -> System:
    """The sum of two systems."""
    b, c = np.vstack([first.b, second.b]), np.hstack([first.c, second.c])
    return System(diagonal_blocks([first.a, second.a]), b, c, first.d + second.d, first.inputs, first.outputs)


def diagonal(parts: Sequence[System]) -> System:
    a, b, c, d = (diagonal_blocks([getattr(part, key) for part in parts]) for key in "abcd")
    return System(a, b, c, d)


def diagonal_blocks(blocks: Sequence[Array]) -> Array:
    """As SciPy's block_diag, whose argument handling costs more than our small eigenproblems."""
    matrix = np.zeros((sum(len(block) for block in blocks), sum(block.shape[1] for block in blocks)))
    row = column = 0
    for block in blocks:
        matrix[row : row + len(block), column : column + block.shape[1]] = block
        row, column = row + len(block), column + block.shape[1]
    return matrix


def feedback(plant: System, controller: System) -> System:
    """Close u = +K y + v. The result maps v to y, with the plant's states first."""
    loop = series(plant, controller)
    difference = np.eye(len(loop.d)) - loop.d
    if abs(np.linalg.det(difference)) < 1e-12:
        raise InputError("The loop has no solution: its direct gain is exactly one. Give K a roll-off.")
    to_input = np.linalg.inv(difference)
    from_state = to_input @ loop.c
    c = np.hstack([plant.c, np.zeros((len(plant.c), controller.order))]) + plant.d @ from_state
    a = loop.a + loop.b @ from_state
    return System(a, loop.b @ to_input, c, plant.d @ to_input, plant.inputs, plant.outputs)


def pade(delay: float, sections: int = 2) -> System:
    """A delay as equal second-order Pade sections."""
    model = gain(1.0)
    if delay > 0:
        rate = sections / delay
        natural = np.sqrt(12.0) * rate
        a = np.array([[0.0, natural], [-natural, -6 * rate]])
        section = System(a, np.array([[0.0], [rate]]), np.array([[0.0, -12.0]]), np.eye(1))
        for _ in range(sections):
            model = series(model, section)
    return model


def rescaled(system: System) -> tuple[System, Array]:
    """Undo bad state scaling; returns the system and s, where x = s * x_new.

    B and C take part and the diagonal does not, so weak couplings that carry the signal are restored too.
    """
    n = system.order
    links = np.zeros((n + 1, n + 1))
    links[:n, :n] = abs(system.a)
    typical = np.median(abs(np.diag(system.a))) if n else 0.0
    np.fill_diagonal(links, 0.0)
    into, out_of = abs(system.b).max(axis=1, initial=0.0), abs(system.c).max(axis=0, initial=0.0)
    through = np.sqrt((into * out_of).max(initial=0.0)) or np.sqrt(
        into.max(initial=0) * out_of.max(initial=0)
    )
    if through > 0:
        weight = (typical or 1.0) / through
        links[:n, n], links[n, :n] = weight * into, weight * out_of
    scale = la.lapack.dgebal(links, scale=1, permute=0)[3]
    scale = scale[:n] / scale[n]
    a = system.a * (scale / scale[:, None])
    names = system.inputs, system.outputs, system.states
    return System(a, system.b / scale[:, None], system.c * scale, system.d, *names), scale
