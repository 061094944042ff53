"""The keywords that place a join's processes, and the command that those run."""

from __future__ import annotations

import os
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

from ._errors import UsageError
from ._options import ClusterOptions
from ._settings import Setting, settings_of, text_of

_PLACES = ("processes", "hosts", "slurm")


@cache
def command() -> str:
    """The `spilljoin` command that was installed with this package, whether or not it is in PATH."""
    # It is slow to import, and only a cluster needs it.
    from importlib import metadata

    installed = [
        Path(file.locate()) for found in metadata.distributions(name="spilljoin") for file in found.files or []
    ]
    # `pip install --target` moves the scripts after it has recorded them.
    beside = Path(__file__).parents[1] / "bin" / "spilljoin"
    candidates = (os.path.realpath(path) for path in [beside, *installed] if path.name == "spilljoin")
    return next((path for path in candidates if os.path.isfile(path) and os.access(path, os.X_OK)), "spilljoin")


def cluster_settings(options: Mapping[str, Any]) -> list[Setting]:
    given = {name: options[name] for name in ClusterOptions.__annotations__ if name in options}
    places = [name for name in _PLACES if name in given]
    if len(places) > 1:
        raise UsageError(f"{places[0]} contradicts {places[1]}; give one of them")
    if not places:
        for name in given.keys() - {"retries", "node_timeout"}:
            raise UsageError(f"{name} is for a cluster; give processes, hosts or slurm=True too")
        return []
    place, value = places[0], given.pop(places[0])
    binary = given.pop("remote_binary", None)
    name = "hosts_file" if isinstance(value, (str, os.PathLike)) else place
    settings = [(name, [text_of(binary or command()), *settings_of(place, value)[0][1]])]
    if binary is None and place != "processes":
        settings.append(("send_binary", []))
    return settings + [setting for name, value in given.items() for setting in settings_of(name, value)]
