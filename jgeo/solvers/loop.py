"""The one loop that drives every solver and every joint scheme."""

import abc
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Scalar

from jgeo.errors import InputError
from jgeo.objective.checks import traced


class Iterative(eqx.Module):
    """An algorithm as a step from state to state. A state has `done`, and `record()` for the history."""

    iterations: eqx.AbstractVar[int]

    def __check_init__(self) -> None:
        if not isinstance(self.iterations, int) or self.iterations < 1:
            raise InputError(f"iterations is {self.iterations!r}; give a whole number, 1 or more")

    @abc.abstractmethod
    def step(self, task: Any, state: Any, /) -> Any:
        """One iteration."""

    def tangent(self, task: Any, change: Any, state: Any, /) -> Any:
        """The final state's response to a `change` of (self, task), where `implicit` says that it is known."""
        raise NotImplementedError

    def implicit(self, task: Any, /) -> bool:
        """Whether the iterations end at a fixed point, whose derivative `tangent` gives."""
        return False


class Run(NamedTuple):
    """A state, the steps that led to it, and their records. Rows beyond the last step repeat it."""

    state: Any
    steps: Array
    history: dict[str, Array]


@eqx.filter_jit
def begin(method: Iterative, state: Any) -> Run:
    rows = method.iterations + 1
    history = {name: jnp.broadcast_to(v, (rows, *jnp.shape(v))) for name, v in state.record().items()}
    return Run(state, jnp.zeros((), jnp.int32), history)


def _advance(method: Iterative, task: Any, run: Run) -> Run:
    # A step's new values take the old ones' types, so that float32 stays float32.
    state = jax.tree.map(
        lambda new, old: jnp.asarray(new, old.dtype), method.step(task, run.state), run.state
    )
    later = jnp.arange(method.iterations + 1) > run.steps
    history = {
        name: jnp.where(later.reshape(-1, *[1] * jnp.ndim(value)), value, run.history[name])
        for name, value in state.record().items()
    }
    return Run(state, run.steps + 1, history)


_compiled_advance = eqx.filter_jit(_advance)


def _unfinished(method: Iterative, run: Run) -> Scalar:
    return ~run.state.done & (run.steps < method.iterations)


@eqx.filter_custom_jvp
def _traced_loop(method: Iterative, task: Any, run: Run) -> Run:
    return jax.lax.while_loop(lambda r: _unfinished(method, r), lambda r: _advance(method, task, r), run)


def _checkpointed_loop(method: Iterative, task: Any, run: Run) -> Run:
    """The same loop in a form that reverse mode can walk back, holding one state an iteration."""

    @jax.checkpoint
    def body(r: Run, _: None) -> tuple[Run, None]:
        return jax.lax.cond(_unfinished(method, r), lambda: _advance(method, task, r), lambda: r), None

    return jax.lax.scan(body, run, length=method.iterations)[0]


@_traced_loop.def_jvp
def _loop_jvp(primals: Any, tangents: Any) -> tuple[Run, Run]:
    method, task, _ = primals
    if not method.implicit(task):
        return eqx.filter_jvp(_checkpointed_loop, primals, tangents)
    run = _traced_loop(*primals)
    still = jax.tree.map(lambda x: jnp.zeros_like(x) if eqx.is_inexact_array(x) else None, run)
    return run, still._replace(state=method.tangent(task, tangents[:2], run.state))


def iterate(method: Iterative, task: Any, state: Any, progress: str | None = None) -> Run:
    """Step from `state` until it is done. `progress` labels a bar, which is drawn outside `jit` only."""
    run = begin(method, state)
    if traced(method, task, run):
        return _traced_loop(method, task, run)

    def going() -> bool:
        return not bool(run.state.done) and int(run.steps) < method.iterations

    if progress is None:
        while going():
            run = _compiled_advance(method, task, run)
        return run

    from tqdm.auto import tqdm

    with tqdm(desc=progress, total=method.iterations, leave=False) as bar:
        while going():
            run = _compiled_advance(method, task, run)
            chi2 = jax.device_get(run.history["chi2"])[-1].ravel()
            bar.set_postfix_str("χ² " + ", ".join(f"{value:,.0f}" for value in chi2), refresh=False)
            bar.update()
        bar.total = bar.n
    return run
