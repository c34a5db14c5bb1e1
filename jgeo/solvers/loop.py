"""The one loop that drives every solver and every joint scheme."""

import abc
import contextlib
from collections.abc import Callable, Iterator
from functools import partial
from numbers import Real
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Scalar

from jgeo.errors import InputError
from jgeo.objective.checks import require, traced
from jgeo.objective.compiling import compiled, replaced
from jgeo.solvers.repeat import repeat

LOOSEST, EXACT = 0.1, 1e-12  # the forcing of a loose linear solve, and of an exact one
TIGHT = 1e-6  # the tolerance that derivatives need
MORE_INNER, MORE_ITERATIONS = 40, 5  # the factors on the limits, to reach it


class Iterative(eqx.Module):
    """An algorithm as a step from state to state. A state has `done`, and `record()` for the history."""

    iterations: eqx.AbstractVar[int]
    needs_cells: ClassVar[bool] = False  # whether the unknowns must be the model itself

    def __check_init__(self) -> None:
        for name in ("iterations", "inner"):
            if not isinstance(count := getattr(self, name, 1), int | np.integer | jax.Array) or count < 1:
                raise InputError(f"{name} is {count}; give a whole number, 1 or more")
        tolerance = getattr(self, "tolerance", 0.5)
        require("tolerance", tolerance, lambda t: 0 < t < 1, "it must lie between 0 and 1")

    @abc.abstractmethod
    def step(self, task: Any, state: Any, /) -> Any:
        """One iteration."""

    def advance(self, task: Any, run: "Run", /) -> "Run":
        """A step and its record, as one compiled program. A step that calls other programs overrides it."""
        return _advance(self, task, run)

    def tightened(self, task: Any, /) -> Any:
        """The method as it must run for its derivative to be right."""
        return self

    def tangent(self, task: Any, change: Any, state: Any, /) -> Any:
        """The final state's response to a `change` of (self, task), if `implicit` says it is known."""
        raise NotImplementedError

    def implicit(self, task: Any, /) -> bool:
        """Whether the iterations end at a fixed point, whose derivative `tangent` gives."""
        return False


class Inexact(Iterative):
    """A method whose linear solves are cut short at its `tolerance`, unless they are to be `exact`."""

    tolerance: eqx.AbstractVar[float]
    inner: eqx.AbstractVar[int]
    exact: bool = eqx.field(default=False, static=True, kw_only=True)

    def __post_init__(self) -> None:
        if not traced(self.tolerance) and isinstance(self.tolerance, Real) and self.tolerance < TIGHT:
            self.exact = True

    @property
    def forcing(self) -> Any:
        """The share of its gain that a linear solve may leave behind."""
        return jnp.minimum(3 * self.tolerance, EXACT if self.exact else LOOSEST)

    def tightened(self, task: Any, /) -> Any:
        """An implicit derivative needs the minimum itself. Any other needs exact solves on the way."""
        if self.exact:
            return self
        tight = replaced(self, exact=True, inner=MORE_INNER * self.inner)
        if not self.implicit(task):
            return tight
        limited = self.iterations != self.__dataclass_fields__["iterations"].default
        steps = self.iterations * (1 if limited else MORE_ITERATIONS)
        return replaced(tight, tolerance=jnp.minimum(self.tolerance, TIGHT), iterations=steps)


def count_field(default: int) -> Any:
    """A limit on a `while` loop, as a leaf, so that changing it compiles nothing."""
    return eqx.field(default=default, converter=lambda n: np.int32(n) if type(n) is int else n, kw_only=True)


class Run(NamedTuple):
    """A state, the steps that led to it, and their records. Rows beyond the last step repeat it."""

    state: Any
    steps: Array
    history: dict[str, Array]


class Until(NamedTuple):
    """An early end: at this χ², or after this many steps."""

    chi2: Scalar
    steps: int


def begin(method: Iterative, state: Any) -> Run:
    """A run that has made no step yet."""
    rows = method.iterations + 1
    history = {name: jnp.broadcast_to(v, (rows, *jnp.shape(v))) for name, v in state.record().items()}
    return Run(state, jnp.zeros((), jnp.int32), history)


def recorded(run: Run, state: Any) -> Run:
    """The run one step on, at `state`."""
    # A step's new values take the old ones' types, so that float32 stays float32.
    state = jax.tree.map(lambda new, old: jnp.asarray(new, old.dtype), state, run.state)

    def fill(rows: Array, value: Array) -> Array:
        return jnp.where(jax.lax.broadcasted_iota(jnp.int32, rows.shape, 0) > run.steps, value, rows)

    return Run(state, run.steps + 1, jax.tree.map(fill, run.history, state.record()))


@compiled
def _advance(method: Iterative, task: Any, run: Run) -> Run:
    return recorded(run, method.step(task, run.state))


def _unfinished(method: Iterative, until: Until | None, run: Run) -> Any:
    going = ~run.state.done & (run.steps < method.iterations)
    return going if until is None else going & (run.steps < until.steps) & (run.state.chi2 > until.chi2)


@eqx.filter_custom_jvp
def _traced_loop(method: Iterative, task: Any, run: Run, until: Until | None) -> Run:
    unfinished = partial(_unfinished, method, until)

    def advance(r: Run) -> Run:
        # Under vmap, members that have ended take the step too. Told so, they can skip its inner loops.
        return method.advance(task, eqx.tree_at(lambda x: x.state.done, r, ~unfinished(r)))

    return jax.lax.while_loop(unfinished, advance, run)


def _checkpointed_loop(method: Iterative, task: Any, run: Run, until: Until | None) -> Run:
    """The same loop in a form that reverse mode can walk back, holding one state an iteration."""
    method = method.tightened(task)
    steps = method.iterations if until is None else until.steps
    return repeat(partial(_unfinished, method, until), partial(method.advance, task), run, steps)


@_traced_loop.def_jvp
def _loop_jvp(primals: Any, tangents: Any) -> tuple[Run, Run]:
    method, task, first, until = primals
    if until is not None or not method.implicit(task):
        return eqx.filter_jvp(_checkpointed_loop, primals, tangents)
    run = _traced_loop(method.tightened(task), task, first, None)
    still = jax.tree.map(lambda x: jnp.zeros_like(x) if eqx.is_inexact_array(x) else None, run)
    return run, still._replace(state=method.tangent(task, tangents[:2], run.state))


def iterate(
    method: Iterative, task: Any, run: Run, progress: str | None = None, until: Until | None = None
) -> Run:
    """Step on until the `run` is done. `progress` labels a bar, which is drawn outside `jit` only."""
    if traced(method, task, run, until):
        return _traced_loop(method, task, run, until)

    with _bar(progress, method.iterations) as show:
        while _unfinished(method, *jax.device_get((until, run))):
            run = method.advance(task, run)
            show(run.state.chi2)
    return run


@contextlib.contextmanager
def _bar(label: str | None, most: int) -> Iterator[Callable[[Array], None]]:
    if label is None:
        yield lambda chi2: None
        return
    from tqdm import tqdm

    def show(chi2: Array) -> None:
        bar.set_postfix_str("χ² " + ", ".join(f"{value:,.0f}" for value in np.ravel(chi2)), refresh=False)
        bar.update()

    with tqdm(desc=label, total=most, leave=False) as bar:
        yield show
