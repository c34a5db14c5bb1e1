"""The one loop that drives every solver and every joint scheme."""

import abc
import contextlib
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Scalar

from jgeo.errors import InputError
from jgeo.objective.checks import require, traced
from jgeo.solvers.repeat import repeat


class Iterative(eqx.Module):
    """An algorithm as a step from state to state. A state has `done`, and `record()` for the history."""

    iterations: eqx.AbstractVar[int]
    compiles_itself: ClassVar[bool] = False  # whether `step` is made of jitted pieces, and needs no jit

    def __check_init__(self) -> None:
        for name in ("iterations", "inner"):
            if not isinstance(count := getattr(self, name, 1), int) or count < 1:
                raise InputError(f"{name} is {count!r}; give a whole number, 1 or more")
        require(
            "tolerance", getattr(self, "tolerance", 0.5), lambda t: 0 < t < 1, "it must lie between 0 and 1"
        )

    @abc.abstractmethod
    def step(self, task: Any, state: Any, /) -> Any:
        """One iteration."""

    def tangent(self, task: Any, change: Any, state: Any, /) -> Any:
        """The final state's response to a `change` of (self, task), if `implicit` says it is known."""
        raise NotImplementedError

    def implicit(self, task: Any, /) -> bool:
        """Whether the iterations end at a fixed point, whose derivative `tangent` gives."""
        return False


class Run(NamedTuple):
    """A state, the steps that led to it, and their records. Rows beyond the last step repeat it."""

    state: Any
    steps: Array
    history: dict[str, Array]


class Until(NamedTuple):
    """An early end: at this χ², or after this many steps."""

    chi2: Scalar
    steps: int


@eqx.filter_jit
def begin(method: Iterative, state: Any) -> Run:
    rows = method.iterations + 1
    history = {name: jnp.broadcast_to(v, (rows, *jnp.shape(v))) for name, v in state.record().items()}
    return Run(state, jnp.zeros((), jnp.int32), history)


@eqx.filter_jit
def _record(run: Run, state: Any) -> Run:
    # A step's new values take the old ones' types, so that float32 stays float32.
    state = jax.tree.map(lambda new, old: jnp.asarray(new, old.dtype), state, run.state)

    def fill(rows: Array, value: Array) -> Array:
        return jnp.where(jax.lax.broadcasted_iota(jnp.int32, rows.shape, 0) > run.steps, value, rows)

    return Run(state, run.steps + 1, jax.tree.map(fill, run.history, state.record()))


def _advance(method: Iterative, task: Any, run: Run) -> Run:
    return _record(run, method.step(task, run.state))


_compiled_advance = eqx.filter_jit(_advance)


def _unfinished(method: Iterative, until: Until | None, run: Run) -> Any:
    going = ~run.state.done & (run.steps < method.iterations)
    return going if until is None else going & (run.steps < until.steps) & (run.state.chi2 > until.chi2)


@eqx.filter_custom_jvp
def _traced_loop(method: Iterative, task: Any, run: Run, until: Until | None) -> Run:
    unfinished = partial(_unfinished, method, until)

    def advance(r: Run) -> Run:
        # Under vmap, members that have ended take the step too. Told so, they can skip its inner loops.
        return _advance(method, task, eqx.tree_at(lambda x: x.state.done, r, ~unfinished(r)))

    return jax.lax.while_loop(unfinished, advance, run)


def _checkpointed_loop(method: Iterative, task: Any, run: Run, until: Until | None) -> Run:
    """The same loop in a form that reverse mode can walk back, holding one state an iteration."""
    steps = method.iterations if until is None else until.steps
    return repeat(partial(_unfinished, method, until), lambda r: _advance(method, task, r), run, steps)


@_traced_loop.def_jvp
def _loop_jvp(primals: Any, tangents: Any) -> tuple[Run, Run]:
    method, task, _, until = primals
    if until is not None or not method.implicit(task):
        return eqx.filter_jvp(_checkpointed_loop, primals, tangents)
    run = _traced_loop(*primals)
    still = jax.tree.map(lambda x: jnp.zeros_like(x) if eqx.is_inexact_array(x) else None, run)
    return run, still._replace(state=method.tangent(task, tangents[:2], run.state))


def iterate(
    method: Iterative, task: Any, state: Any, progress: str | None = None, until: Until | None = None
) -> Run:
    """Step from `state` until it is done. `progress` labels a bar, which is drawn outside `jit` only."""
    run = begin(method, state)
    if traced(method, task, run, until):
        return _traced_loop(method, task, run, until)

    advance = _advance if method.compiles_itself else _compiled_advance
    with _bar(progress, method.iterations) as show:
        while _unfinished(method, *jax.device_get((until, run))):
            run = advance(method, task, run)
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
