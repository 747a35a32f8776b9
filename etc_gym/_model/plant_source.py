"""``load_plant``, which also notices a task's name given in place of a plant's."""

import gymnasium as gym

from etc_gym._model.episodes import env_id
from etc_gym._plants import Plant, PlantLike, read_plant


def load_plant(source: PlantLike) -> Plant:
    """Read a plant from a ``.toml``, ``.json``, ``.npz`` or ``.mat`` file, a built-in name, or a dict of matrices.

    The keys, in either case, are ``A``, ``C``, ``Q`` and ``R``, and optionally ``Plant``'s other arguments.
    With ``time = "continuous"`` and ``dt``, the plant is sampled as by ``Plant.from_continuous``. Octave's text files
    are read too.

    Raises:
        ValueError: naming the file, the key, what is wrong and what to do.
    """
    spec = gym.registry.get(env_id(source)) if isinstance(source, str) else None
    if spec is not None and "plant" in spec.kwargs:
        raise ValueError(
            f"{source} is a task, with its own kappa and lattice: use etc-gym solve --env {source}, or "
            f"make_problem({source!r}); its plant alone is {spec.kwargs['plant']!r}"
        )
    return read_plant(source)
