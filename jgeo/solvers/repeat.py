"""A while loop that reverse mode can differentiate."""

from collections.abc import Callable
from typing import TypeVar

import jax
from jaxtyping import Array

Carry = TypeVar("Carry")


def repeat(
    going: Callable[[Carry], Array], advance: Callable[[Carry], Carry], first: Carry, most: int
) -> Carry:
    """Apply `advance` while `going` holds, at most `most` times. Under `vmap` it takes all `most`."""

    @jax.checkpoint
    def body(carry: Carry, _: None) -> tuple[Carry, None]:
        return jax.lax.cond(going(carry), advance, lambda same: same, carry), None

    return jax.lax.scan(body, first, length=most)[0]
