"""What importing jgeo asks of JAX."""

import os
import warnings

import jax
import jaxlib

# For jaxlib 0.10 alone: XLA aborts on a flag that it does not know.
FLAGS = {
    # Nothing goes to YNNPACK. Its reductions read out of bounds after a pad, as in the transpose of a finite
    # difference, and crash the process for some mesh shapes. Its float64 matrix products take twice as long.
    "--xla_cpu_experimental_ynn_fusion_type": "",
    # The older code generator compiles an inversion a quarter sooner, and its code runs as fast.
    "--xla_cpu_use_fusion_emitters": "false",
    # LLVM's top level and its loop unrolling take another quarter, and slow the eikonal sweeps down.
    "--xla_backend_optimization_level": "2",
    "--xla_backend_extra_options": "xla_cpu_disable_loop_unrolling",
}


def configure() -> None:
    """Turn float64 on and set XLA's flags, except where the user has decided.

    XLA reads its flags once, so jgeo must be imported before the first JAX computation.
    """
    if "JAX_ENABLE_X64" not in os.environ:
        jax.config.update("jax_enable_x64", True)
    given = os.environ.get("XLA_FLAGS", "")
    missing = [f"{flag}={value}" for flag, value in FLAGS.items() if flag not in given]
    if not (missing and jaxlib.__version__.startswith("0.10.")):
        return
    os.environ["XLA_FLAGS"] = " ".join([given, *missing]).strip()
    from jax._src.xla_bridge import backends_are_initialized

    if backends_are_initialized():
        message = "JAX ran before jgeo was imported, so inversions may crash; restart, and import jgeo first"
        warnings.warn(message, RuntimeWarning, stacklevel=3)
