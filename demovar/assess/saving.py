"""Save and load results as JSON. Nothing in a file is ever run."""

import importlib
import json
import math
import pkgutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from demovar._base.errors import DataError
from demovar._base.record import FORMAT_VERSION, Record
from demovar._base.version import __version__
from demovar.io import files

_FORMAT = "demovar"
_MAX_BYTES = 2_000_000_000
_PACKAGES = ["models", "estimate", "risk", "assess", "bayes"]


def save(result: Record, path: files.PathLike, *, overwrite: bool = False) -> None:
    """Write a fit, model, risk or assessment as JSON, whole or not at all.

    The file holds the data, settings, seed, version and input checksums. An earlier saved result
    at ``path`` is replaced; any other file only with ``overwrite=True``.
    """
    if not isinstance(result, Record):
        raise DataError(f"save takes a fit, model or result, and then a path; got {type(result).__name__}.")
    target = files.check_output(path, overwrite=overwrite or _is_saved(path))
    document = {
        "format": _FORMAT,
        "format_version": FORMAT_VERSION,
        "version": __version__,
        "result": _encode(result),
    }
    files.write_atomically(target, json.dumps(document, allow_nan=False))


def _is_saved(path: files.PathLike) -> bool:
    try:
        with Path(path).expanduser().open("rb") as file:
            return file.read(30).startswith(b'{"format": "demovar"')
    except OSError:
        return False


def load(path: files.PathLike) -> Any:
    """Read what ``save`` wrote, with this or any earlier version."""
    content, name = files.read_bytes(path, _MAX_BYTES), Path(path).name
    try:
        document = json.loads(content)
    except (ValueError, RecursionError):
        raise DataError(f"{name} is not a saved demovar result, or it is damaged: it is not valid JSON.") from None
    if not isinstance(document, dict) or document.get("format") != _FORMAT:
        raise DataError(f"{name} is not a saved demovar result. Write one with --save or dv.save.")
    if document.get("format_version") not in range(1, FORMAT_VERSION + 1):
        raise DataError(
            f"{name} is in format version {document.get('format_version')}, newer than this demovar reads "
            f"({FORMAT_VERSION}). Upgrade demovar."
        )
    try:
        result = _decode(document["result"])
    except (AttributeError, LookupError, RecursionError, TypeError, ValueError) as error:
        raise DataError(f"{name} is damaged, or needs a newer demovar: {error}") from None
    if not isinstance(result, Record):
        raise DataError(f"{name} is damaged: it holds no result.")
    return result


def _encode(value: Any) -> Any:
    """Plain JSON stands for itself; anything else is an object tagged with "$"."""
    if isinstance(value, Record):
        return {"$": type(value).__name__, **{key: _encode(item) for key, item in value._state().items()}}
    if isinstance(value, pd.DataFrame):
        columns = [_encode(value.iloc[:, i].to_numpy()) for i in range(value.shape[1])]
        return {
            "$": "frame",
            "index": _encode(value.index),
            "columns": _encode(value.columns),
            "values": columns,
        }
    if isinstance(value, pd.Series):
        values = _encode(value.to_numpy())
        return {"$": "series", "name": _encode(value.name), "index": _encode(value.index), "values": values}
    if isinstance(value, pd.Index):
        levels = [_encode(value.get_level_values(i).to_numpy()) for i in range(value.nlevels)]
        return {"$": "index", "names": list(value.names), "levels": levels}
    if isinstance(value, np.ndarray):
        kind = {"f": "float", "i": "int", "u": "int", "b": "bool"}.get(value.dtype.kind, "object")
        flat = value.ravel().tolist()
        is_plain = kind != "object" and np.isfinite(value).all()
        return {
            "$": "array",
            "type": kind,
            "shape": list(value.shape),
            "values": flat if is_plain else _encode(flat),
        }
    if isinstance(value, np.generic):
        return _encode(value.item())
    if isinstance(value, Mapping):
        if all(isinstance(key, str) and key != "$" for key in value):
            return {key: _encode(item) for key, item in value.items()}
        return {"$": "mapping", "items": [[_encode(key), _encode(item)] for key, item in value.items()]}
    if isinstance(value, tuple):
        return {"$": "tuple", "items": _encode(list(value))}
    if isinstance(value, list):
        return [_encode(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return {"$": "float", "value": str(value)}
    if value is None or isinstance(value, str | int | float):
        return value
    raise DataError(f"This result holds a {type(value).__name__}, which cannot be saved as JSON.")


def _decode(value: Any) -> Any:
    if isinstance(value, list):
        return [_decode(item) if isinstance(item, list | dict) else item for item in value]
    if not isinstance(value, dict):
        return value
    parts = {key: _decode(item) for key, item in value.items() if key != "$"}
    match value.get("$"):
        case None:
            return parts
        case "float":
            return float(parts["value"])
        case "tuple":
            return tuple(parts["items"])
        case "mapping":
            return dict(parts["items"])
        case "array":
            kind = {"float": float, "int": np.int64, "bool": bool, "object": object}[parts["type"]]
            return np.fromiter(parts["values"], dtype=kind).reshape(parts["shape"])
        case "index":
            index = pd.MultiIndex.from_arrays(parts["levels"], names=parts["names"])
            return index if index.nlevels > 1 else pd.Index(parts["levels"][0], name=parts["names"][0])
        case "series":
            return pd.Series(parts["values"], index=parts["index"], name=parts["name"])
        case "frame":
            return pd.DataFrame(dict(enumerate(parts["values"])), index=parts["index"]).set_axis(
                parts["columns"], axis=1
            )
        case kind:
            return _record_class(kind)._from_state(parts)


def _record_class(kind: str) -> type[Record]:
    """Find a class by name. Classes register as they are imported, so import until it appears."""
    for package in (f"demovar.{name}" for name in _PACKAGES):
        if kind in Record._kinds:
            break
        for module in pkgutil.walk_packages(importlib.import_module(package).__path__, f"{package}."):
            importlib.import_module(module.name)
            if kind in Record._kinds:
                break
    if kind not in Record._kinds:
        raise ValueError(f"unknown kind {kind!r}")
    return Record._kinds[kind]
