"""Training a network, from the public generator or from a user's."""

import functools
import math
import os
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

from jgeo.errors import InputError
from jgeo.mesh import Mesh
from jgeo.priors.learned import examples, objective, weights
from jgeo.priors.learned.network import ROUNDS, Network
from jgeo.synthetic import Geology, geology

# At an effort of 1, for profiles and for volumes. Work is counted in columns that pass through one round.
WORK = {2: 5e7, 3: 2.5e8}
GEOLOGIES = {2: 40_000, 3: 13_000}
MESHES = {2: 200, 3: 44}
RATE = 4e-3
BATCHES, SIZE = 2, 12  # a step takes several batches at once, each under surveys of its own
WARM_UP = {1: 0.05, 2: 0.2, 3: 0.65}  # rounds, and the share of the work until which there are only so many
EARLY = 3  # with fewer rounds than this the images are small; fine tuning starts here
SAVE_EVERY = 30.0  # seconds


def any_geology(rng: np.random.Generator, mesh: Mesh, **options: Any) -> Geology:
    """The public generator, at times in whole cells. It takes the options of `geology`."""
    return geology(rng, mesh, samples=1 if rng.random() < 0.15 else 2, **options)


def train(
    folder: str | os.PathLike[str],
    generator: examples.Generator = any_geology,
    *,
    ndim: int = 3,
    seed: int = 0,
    effort: float = 1.0,
    minutes: float | None = None,
    fine_tune: bool = False,
    progress: bool = False,
) -> Path:
    """Train a network into `folder`, for `Learned(folder)`. The same call resumes a run that was killed.

    Args:
        generator: `generator(rng, mesh)` returns a `synthetic.Geology` on that mesh, drawn with the NumPy
            generator `rng`. Meshes are level, with 50 m columns, and 300 to 1,100 m deep.
            Only proportions count.
        ndim: 3 for volumes, 2 for profiles.
        effort: the length of the run; 1 takes about 70 core-minutes for volumes, and 20 for profiles.
        minutes: hurry so as to end within this time. The result then depends on the machine's speed.
        fine_tune: start from the package's weights, and not from random ones.

    Returns:
        The file of weights.
    """
    from tqdm.auto import tqdm

    if ndim not in WORK:
        raise InputError(f"ndim is {ndim!r}; give 2 for profiles or 3 for volumes")
    for name, value in (("effort", effort), ("minutes", minutes), ("seed + 1", seed + 1)):
        if value is not None and not 0 < value < math.inf:
            raise InputError(f"{name} is {value}; it must be positive")
    end = time.monotonic() + 60 * (minutes or math.inf)
    Path(folder).mkdir(parents=True, exist_ok=True)
    path, checkpoint = (Path(folder) / f"{weights.NAMES[ndim]}{part}.npz" for part in ("", "-checkpoint"))
    network = weights.load_network(None, ndim)[0] if fine_tune else Network(np.random.default_rng(seed), ndim)
    state = [objective.optimiser().init(stage) for stage in network.stages]
    asked = {"seed": seed, "effort": effort, "fine_tune": fine_tune, "generator": _signature(generator, ndim)}
    run: dict[str, Any] = asked | {"done": 0.0, "steps": 0, "examples": 0, "error": 1.0}
    if checkpoint.exists():
        (network, state), run = weights.load(checkpoint, (network, state))
        if other := [name for name in asked if run[name] != asked[name]]:
            raise InputError(
                f"{checkpoint} is of a run with another {other[0]}; delete it, or name another folder"
            )
    if run["done"] >= 1:
        weights.save(path, network, run, np.float16)
        return path

    count, meshes = (
        math.ceil(GEOLOGIES[ndim] * min(effort, 4) ** 0.7),
        math.ceil(MESHES[ndim] * min(effort, 1) ** 0.5),
    )
    with tqdm(total=count, desc="drawing geologies", disable=not progress) as bar:
        scenes = examples.scenes(
            seed, ndim, generator, count, meshes, lambda n: bar.update(min(n, count - bar.n))
        )
    shape = "training {percentage:3.0f}%|{bar}| {elapsed}<{remaining}{postfix}"
    bar = tqdm(total=1.0, initial=run["done"], bar_format=shape, mininterval=2, disable=not progress)
    with bar, ThreadPoolExecutor(BATCHES) as pool:
        saved = time.monotonic()
        while (done := run["done"]) < 1:
            began = time.monotonic()
            rounds = next((count for count, until in WARM_UP.items() if done < until), ROUNDS)
            rounds = max(rounds, EARLY) if fine_tune else rounds
            rng = np.random.default_rng([seed, run["steps"]])
            batches = [_batch(rng, scenes, rounds < EARLY) for _ in range(BATCHES)]
            errors, slopes = zip(*pool.map(functools.partial(_judged, network, rounds), batches), strict=True)
            if not math.isfinite(error := sum(errors) / BATCHES):
                raise FloatingPointError(f"training diverged at step {run['steps']}")
            rate = RATE * min((run["steps"] + 1) / 50, 1, (1 - done) / 0.85) * (0.55 if fine_tune else 1)
            stages = list(network.stages[:rounds])
            for k, stage in enumerate(stages):
                own = [slope.stages[k] for slope in slopes]
                stages[k], state[k] = objective.descend(stage, state[k], own, np.float32(rate))
            network = network.of(stages)

            now, columns = time.monotonic(), sum(math.prod(batch.truth.shape[:3]) for batch in batches)
            work = rounds * columns / (effort * WORK[ndim])
            run["done"] = min(1.0, done + max(work, (1 - done) * (now - began) / max(end - began, 1e-9)))
            run["steps"], run["examples"] = run["steps"] + 1, run["examples"] + BATCHES * SIZE
            run["error"] += (error - run["error"]) / min(run["steps"], 100)
            bar.set_postfix_str(f"model error {run['error']:.3f}", refresh=False)
            bar.update(run["done"] - done)
            if now - saved > SAVE_EVERY or run["done"] >= 1:
                weights.save(checkpoint, (network, state), run)
                weights.save(path, network, run, np.float16)
                saved = now
    return path


def _batch(rng: np.random.Generator, scenes: list[examples.Scene], early: bool) -> examples.Batch:
    odds = np.array([scene.share * (scene.small or not early) for scene in scenes])
    return scenes[rng.choice(len(scenes), p=odds / odds.sum())].batch(rng, SIZE)


def _judged(network: Network, rounds: int, batch: examples.Batch) -> tuple[float, Network]:
    (_, errors), slope = objective.gradient(network, batch, rounds)
    return float(np.asarray(errors)[-1]), slope


def _signature(generator: examples.Generator, ndim: int) -> str:
    """Sums over a few draws, by which a resumed run knows its generator."""
    bank = examples.bank(np.random.default_rng(0), generator, examples.FORMATS[ndim][0].counts, 10, 12)
    return f"{np.abs(bank).sum(dtype=float):.5g}"
