"""Files as other programs save them, and small inputs to put in them."""

from dataclasses import fields

import h5py
import numpy as np
import scipy.io

from wpcn_torch import Channels, Result, Scenario
from wpcn_torch.files.arrays import ArrayFile

LINKS = ("L", "h", "f", "G", "E")
PARTS = ("tau", "w", "V", "U", "Z")


def drawn(draws=7, ps=5, ap=4, users=3, eve=2):
    return Scenario(ps_antennas=ps, ap_antennas=ap, users=users, eve_antennas=eve).sample(draws, seed=1)


def arrays_of(source, change=lambda array: array):
    return {name: change(getattr(source, name)) for name in (LINKS if isinstance(source, Channels) else PARTS)}


def read_arrays(path):
    """Every array that the package's reader finds in a file."""
    values = {name: variable.load() for name, variable in ArrayFile(path).contents.items()}
    return {name: value for name, value in values.items() if isinstance(value, np.ndarray)}


def draws_last(array):
    return np.moveaxis(array, 0, -1)


def cells(items):
    array = np.empty(len(items), object)
    for index, item in enumerate(items):
        array[index] = item
    return array


def as_matlab_holds(value):
    """MATLAB's arrays have two axes or more, and none of length one at the end beyond those."""
    if isinstance(value, dict):
        return {name: as_matlab_holds(item) for name, item in value.items()}
    array = np.asarray(value)
    if array.dtype == object:
        array = cells([as_matlab_holds(item) for item in array.flat]).reshape(array.shape)
    while array.ndim > 2 and array.shape[-1] == 1:
        array = array[..., 0]
    return array.reshape(-1, 1) if array.ndim < 2 else array


def save(folder, kind, content):
    """Save a dict as npz, v6, v7, v7.3 or pt. A dict within is a struct, and an object array is a cell array."""
    path = folder / f"saved.{'mat' if kind.startswith('v') else kind}"
    if kind == "npz":
        np.savez(path, **content)
    elif kind == "pt":
        import torch

        def tensors(value):
            if isinstance(value, dict):
                return {name: tensors(item) for name, item in value.items()}
            return [tensors(item) for item in value] if value.dtype == object else torch.tensor(value)

        torch.save(tensors(content), path)
    elif kind == "v7.3":
        with h5py.File(path, "w", userblock_size=512) as file:
            for name, value in as_matlab_holds(content).items():
                _write_hdf5(file, name, value)
        with path.open("r+b") as file:
            file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    else:
        scipy.io.savemat(path, as_matlab_holds(content), do_compression=kind == "v7")
    return path


def _write_hdf5(group, name, value):
    if isinstance(value, dict):
        node, kind = group.create_group(name), "struct"
        for field, item in value.items():
            _write_hdf5(node, field, item)
    elif value.dtype == object:
        pool = group.file.require_group("#refs#")
        references = [_write_hdf5(pool, str(len(pool)), item).ref for item in value.flat]
        node, kind = (
            group.create_dataset(name, data=np.array(references, h5py.ref_dtype).reshape(value.shape).T),
            "cell",
        )
    else:
        part, data = value.real.dtype, np.ascontiguousarray(value.T)
        data = data.view([("real", part), ("imag", part)]) if np.iscomplexobj(data) else data
        node, kind = group.create_dataset(name, data=data), "single" if part == np.float32 else "double"
    node.attrs["MATLAB_class"] = np.bytes_(kind)
    return node


def made_up_result(draws=3, users=2, ps=3, ap=4, iterations=2):
    """A result whose every entry differs from the others, and follows from its place alone."""
    shapes = {"tau": (2,), "w": (users, ap), "V": (ps, ps), "U": (ap, ap), "Z": (ps, ps), "history": (iterations,)}
    shapes |= dict.fromkeys(("rate", "leakage", "secrecy_rate", "price_rate"), (users,))
    content = {
        "status": np.resize(["optimal", "infeasible", "failed"], draws),
        "reason": np.resize(["", "no τ_II carries the rate", "=stalled"], draws),
        "scenario": Scenario(preset="paper", rate_req=(2.0, 9.0), k3=1.5),
        "method": "ao",
        "engine": "native",
        "scheme": "optimal",
        "seed": 2**62 + 1,
        "channels_hash": "0123abcd",
        "checkpoint_hash": "",
    }
    for name in (field.name for field in fields(Result) if field.name not in (*content, "lower_bound", "price_energy")):
        shape = (draws, *shapes.get(name, ()))
        counts = sum(name.encode()) + np.arange(np.prod(shape)).reshape(shape)
        whole = name in ("solves", "iterations", "fallbacks")
        content[name] = counts if whole else counts * (0.5 - 0.25j if name in PARTS[1:] else 0.125)
    content["energy"][1:3] = [np.inf, np.nan][: draws - 1]
    return Result(**content)


def assert_same_result(found, expected):
    for field in fields(Result):
        one, other = (getattr(result, field.name) for result in (found, expected))
        if isinstance(other, np.ndarray):
            np.testing.assert_array_equal(one, other, err_msg=field.name, strict=other.dtype.kind != "U")
        else:
            assert (type(one), one) == (type(other), other)
