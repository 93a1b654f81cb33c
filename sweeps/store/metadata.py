"""The zarr metadata. The root file alone says what a cube holds, so changing it is atomic."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import zarr
from zarr.codecs import Crc32cCodec, ZstdCodec

from sweeps.core.fits import STATUS_ATTRIBUTES
from sweeps.errors import InputError
from sweeps.store.chunking import chunk_shape
from sweeps.store.files import sync_folder, write_durably
from sweeps.store.layout import FORMAT_VERSION, Layout

Json = dict[str, Any]
METADATA_FILE = "zarr.json"
# Flat keys spare a folder per index.
CHUNK_KEYS: Any = {"name": "default", "configuration": {"separator": "."}}


def read_root(store: Path) -> Json | None:
    """The root metadata, or None where a store could be created; InputError for anything else."""
    try:
        if not store.exists() or (store.is_dir() and not any(store.iterdir())):
            return None
        root = json.loads((store / METADATA_FILE).read_bytes())
        version = root["attributes"]["format_version"]
        if version == FORMAT_VERSION:
            stored_layout(root)
            return root
    except (FileNotFoundError, NotADirectoryError, ValueError, KeyError, TypeError):
        if (store / "candidate_model").is_dir():
            raise InputError(
                f"{store / METADATA_FILE} is missing, damaged or has lost the cube's attributes. "
                "Restore it from a copy. If another program saved this cube, make a store of it "
                f"with `sweeps merge {store} --store NEW.zarr`."
            ) from None
        raise InputError(
            f"{store} holds something other than a sweep's store. Choose another store path."
            + (" `sweeps merge` makes a store of a packed cube." if store.is_file() else "")
        ) from None
    except OSError as error:
        raise InputError(f"Cannot read {store}: {error.strerror}.") from None
    raise other_format(store, version)


def other_format(store: object, version: object) -> InputError:
    """The error for a cube of a later release."""
    return InputError(
        f"{store} has cube format {version!r}, and this version of sde-sweeps knows format "
        f"{FORMAT_VERSION}. Upgrade the package."
    )


def no_cube(where: object) -> InputError:
    """The error for a cube that has to exist."""
    return InputError(f"There is no cube at {where}. Check the path, or run the sweep first.")


def stored_layout(root: Json) -> Layout:
    """The layout that `root` commits to."""
    return Layout.from_json(root["attributes"]["layout"])


def stored_arrays(store: Path, root: Json) -> dict[str, Json]:
    """Each array's metadata. Editing attributes with another tool may erase the root's copy."""
    arrays = dict((root.get("consolidated_metadata") or {}).get("metadata", {}))
    for name in stored_layout(root).variables:
        if name not in arrays:
            try:
                arrays[name] = json.loads((store / name / METADATA_FILE).read_bytes())
            except (OSError, ValueError):
                raise InputError(f"{store} has lost its variable {name}; use a copy.") from None
    return arrays


def new_arrays(layout: Layout, chunks: Mapping[str, int]) -> dict[str, Json]:
    """The metadata of a new cube's arrays."""
    extra: dict[str, Json] = {
        "dt": {"unit": layout.settings["grid.dt_unit"]},
        "status": STATUS_ATTRIBUTES,
    }
    arrays = {}
    for name, variable in layout.variables.items():
        scratch: dict[str, Any] = {}
        zarr.create_array(
            scratch,
            shape=[layout.sizes[dim] for dim in variable.dims],
            chunks=chunk_shape(name, layout, chunks),
            dtype=str if variable.dtype == "str" else variable.dtype,
            fill_value=variable.fill,
            dimension_names=variable.dims,
            # The checksum is how damage is found. A higher level gains 6% on doubles, in six
            # times as long.
            compressors=[ZstdCodec(level=-1), Crc32cCodec()],
            chunk_key_encoding=CHUNK_KEYS,
            attributes={"long_name": variable.long_name, **extra.get(name, {})},
            zarr_format=3,
        )
        arrays[name] = json.loads(scratch[METADATA_FILE].to_bytes())
    return arrays


def group_metadata(attributes: Json, arrays: dict[str, Json]) -> Json:
    """Root metadata with the arrays consolidated. zarr would take two writes to get there."""
    return {
        "zarr_format": 3,
        "node_type": "group",
        "attributes": attributes,
        "consolidated_metadata": {"kind": "inline", "must_understand": False, "metadata": arrays},
    }


def write_metadata(folder: Path, metadata: Json) -> None:
    """Write the metadata of an array or the root, unless it is there already."""
    try:
        if json.loads((folder / METADATA_FILE).read_bytes()) == metadata:
            return
    except (FileNotFoundError, ValueError):
        pass
    write_durably(folder / METADATA_FILE, json.dumps(metadata, indent=1).encode())
    sync_folder(folder)
