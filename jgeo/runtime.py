"""What importing jgeo asks of JAX."""

import os

import jax
import jaxlib

# jaxlib 0.10 hands reductions to YNNPACK, which reads out of bounds when one follows a pad, as in the
# transpose of a finite difference. The process then crashes, for some mesh shapes only.
SAFE_FUSIONS = "--xla_cpu_experimental_ynn_fusion_type=dot"


def configure() -> None:
    """Turn float64 on and the faulty fusion off, unless the user has decided either.

    XLA reads its flags once, so jgeo must be imported before the first JAX computation.
    """
    if "JAX_ENABLE_X64" not in os.environ:
        jax.config.update("jax_enable_x64", True)
    flags = os.environ.get("XLA_FLAGS", "")
    if jaxlib.__version__.startswith("0.10.") and SAFE_FUSIONS.split("=")[0] not in flags:
        os.environ["XLA_FLAGS"] = f"{flags} {SAFE_FUSIONS}".strip()
