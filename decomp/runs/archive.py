"""Dataclasses with arrays in them, as one `.npz` file: JSON, and the arrays that it points into."""

import io
import json
import zipfile
import zlib
from pathlib import Path
from typing import Any, TypeVar

import msgspec
import numpy as np
from scipy import sparse

from decomp.errors import InputError

T = TypeVar("T")

FORMAT = 1


def pack(content: Any) -> bytes:
    stores: dict[str, list[np.ndarray]] = {"floats": [np.zeros(0)], "integers": [np.zeros(0, int)]}
    filled = dict.fromkeys(stores, 0)

    def encode(item: Any) -> Any:
        if isinstance(item, np.generic):
            return item.item()
        if isinstance(item, sparse.csr_array):
            return {"shape": item.shape, "csr": [item.data, item.indices, item.indptr]}
        kind = "floats" if item.dtype.kind == "f" else "integers"
        stores[kind].append(item.ravel())
        filled[kind] += item.size
        return {"in": kind, "end": filled[kind], "shape": item.shape}

    header = json.dumps(
        {"format": FORMAT, "content": msgspec.to_builtins(content, enc_hook=encode)}
    )
    arrays: dict[str, Any] = {kind: np.concatenate(parts) for kind, parts in stores.items()}
    np.savez_compressed(
        buffer := io.BytesIO(), header=np.frombuffer(header.encode(), np.uint8), **arrays
    )
    return buffer.getvalue()


def unpack(data: bytes, kind: type[T], path: Path) -> T:
    """`path` is for messages."""

    def decode(_: Any, item: Any) -> Any:
        if "csr" in item:
            return sparse.csr_array(
                tuple(decode(None, part) for part in item["csr"]), tuple(item["shape"])
            )
        size = int(np.prod(item["shape"]))
        return stores[item["in"]][item["end"] - size : item["end"]].reshape(item["shape"])

    try:
        stores = dict(np.load(io.BytesIO(data), allow_pickle=False))
        header = json.loads(stores["header"].tobytes())
        check_format(header["format"], path)
        return msgspec.convert(header["content"], kind, dec_hook=decode)
    except InputError:
        raise
    except (
        zipfile.BadZipFile, zlib.error, msgspec.ValidationError, EOFError, OSError, RuntimeError,
        ValueError, KeyError, TypeError,
    ) as error:  # fmt: skip
        raise InputError(f"{path}: is truncated or damaged ({error})") from None


def check_format(number: object, path: Path) -> None:
    if not isinstance(number, int) or number < 1:
        raise InputError(f"{path}: is damaged: it has no format number")
    if number > FORMAT:
        raise InputError(
            f"{path}: has format {number}, which is newer than this version reads ({FORMAT}); "
            "upgrade decomp"
        )
