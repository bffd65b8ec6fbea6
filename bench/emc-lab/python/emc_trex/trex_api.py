"""Imports TRex's client, which by itself works only up to Python 3.11."""

import html
import importlib
import importlib.util
import sys
import types
import warnings
from typing import Any


def _replace_removed_modules() -> None:
    """The client imports these, for features that emc-lab does not use."""
    for name, members in [("imp", {}), ("cgi", {"escape": html.escape})]:
        if importlib.util.find_spec(name) is None:
            sys.modules[name] = types.ModuleType(name)
            vars(sys.modules[name]).update(members)


def _register_six_moves() -> None:
    """Its copy of six provides `moves` through an import hook that is gone."""
    name = "scapy.modules.six"
    sys.modules[f"{name}.moves"] = importlib.import_module(name).moves
    sys.modules[f"{name}.moves.queue"] = importlib.import_module("queue")


def load() -> Any:
    """Returns the module `trex.stl.api`."""
    warnings.simplefilter("ignore")
    importlib.import_module("lbr_trex_client")
    # This sets up the paths, and forgets any Scapy that was imported before.
    importlib.import_module("trex")
    if sys.version_info >= (3, 12):
        _replace_removed_modules()
        _register_six_moves()
    return importlib.import_module("trex.stl.api")
