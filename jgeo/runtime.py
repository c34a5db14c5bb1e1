"""What importing jgeo asks of JAX."""

import os
import tempfile
import warnings
from pathlib import Path

import jax
import jaxlib

COMMON = {
    # LLVM's top level and its loop unrolling take a fifth of the compiling, and slow the eikonal sweeps down.
    # Its loop strength reduction takes another fifth, and gains 3% in a solve.
    "--xla_backend_optimization_level": "2",
    "--xla_backend_extra_options": "xla_cpu_disable_loop_unrolling,-disable-lsr",
    # Nothing goes to YNNPACK. Its sums have their terms written out first, and its float64 matrix products
    # take twice as long. In 0.10 its sums also read out of bounds after a pad, and crash for some meshes.
    "--xla_cpu_experimental_ynn_fusion_type": "",
}
# The older code generator compiles an inversion a quarter sooner, and its code runs as fast.
OLDER = {"--xla_cpu_use_fusion_emitters": "false"}
# By the jaxlib releases that they were tried on: XLA aborts on a flag that it does not know.
FLAGS = {"0.10": COMMON | OLDER, "0.12": COMMON}


def configure() -> None:
    """Turn float64 on and set XLA's flags, except where the user has decided.

    XLA reads its flags once, so jgeo must be imported before the first JAX computation.
    """
    if "JAX_ENABLE_X64" not in os.environ:
        jax.config.update("jax_enable_x64", True)
    given = os.environ.get("XLA_FLAGS", "")
    flags = FLAGS.get(jaxlib.__version__.rpartition(".")[0], {})
    missing = [f"{flag}={value}" for flag, value in flags.items() if flag not in given]
    if not missing:
        return
    os.environ["XLA_FLAGS"] = " ".join([given, *missing]).strip()
    from jax._src.xla_bridge import backends_are_initialized

    if backends_are_initialized() and OLDER.keys() <= flags.keys():
        message = "JAX ran before jgeo was imported, so inversions may crash; restart, and import jgeo first"
        warnings.warn(message, RuntimeWarning, stacklevel=3)


def cache_folder() -> Path:
    """jgeo's folder in the user's cache directory."""
    base = Path(os.environ.get("XDG_CACHE_HOME", ""))
    return (base if base.is_absolute() else Path.home() / ".cache") / "jgeo"


def keep_compiled_code() -> None:
    """Keep compiled programs on disk, for later processes, as the command line does. Call it first.

    They go to `jgeo` in the user's cache directory. JAX's own variables come first, and without a writable
    place nothing is kept.
    """
    if not jax.config.values["jax_enable_compilation_cache"]:
        return
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        try:
            folder = cache_folder()
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except (OSError, RuntimeError):  # read-only, or no home
            return
        jax.config.update("jax_compilation_cache_dir", str(folder))
    if "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS" not in os.environ:
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)  # the small programs add up


def compiled_code_folder(name: str) -> Path | None:
    """The folder of this name among the kept programs, if those are on and in the local file system."""
    folder = jax.config.values["jax_compilation_cache_dir"]
    on = jax.config.values["jax_enable_compilation_cache"] and folder and "://" not in folder
    return Path(folder) / name if on else None
