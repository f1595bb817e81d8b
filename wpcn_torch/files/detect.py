"""Tell a file's format from its first bytes, since names mislead."""

import zipfile
from pathlib import Path

from wpcn_torch.runtime.errors import InputError

_HDF5 = b"\x89HDF\r\n\x1a\n"
_OLD_TORCH = b"\x8a\x0a\x6c\xfc\x9c\x46\xf9\x20\x6a\xa8\x50\x19"
_RESAVE = "Save it with save('-v7', ...)"
_NOT_READ = {
    b"# Created by Octave": f"it is in Octave's text format. {_RESAVE}",
    b"Octave-1-": f"it is in Octave's binary format. {_RESAVE}",
    b"MATLAB": "the file is cut short or damaged (the MATLAB header is incomplete)",
    b"\x1f\x8b": "it is compressed with gzip. Unpack it first",
    b"version https://git-lfs": "it is a Git LFS pointer, not the data. Run git lfs pull",
    b"\x80": "it is a Python pickle, which is never loaded because it can run code. Use numpy.savez or torch.save",
}


def detect(path: Path) -> tuple[str, str]:
    """The module that reads this file, and the name of its format."""
    with path.open("rb") as file:
        start = file.read(520)
    if not start:
        raise InputError("the file is empty")
    if start.startswith(b"PK"):
        with zipfile.ZipFile(path) as archive:
            names, methods = archive.namelist(), {member.compress_type for member in archive.infolist()}
        torch = any(name.endswith("data.pkl") for name in names)
        # Other methods cannot be unpacked a little at a time.
        if methods - {zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED} or not (torch or any(".npy" in n for n in names)):
            raise InputError("it is a zip archive that is damaged, or that neither NumPy nor torch wrote")
        return ("pt", "PyTorch") if torch else ("npz", "NumPy .npz")
    signs = {
        ("npz", "NumPy .npy"): start.startswith(b"\x93NUMPY"),
        ("hdf5", "HDF5"): start.startswith(_HDF5),
        ("mat5", "MATLAB v5 to v7"): start[124:128] in (b"\x00\x01IM", b"\x01\x00MI"),
        ("hdf5", "MATLAB v7.3"): start[512:] == _HDF5,
        ("pt", "PyTorch"): _OLD_TORCH in start[:32],
        ("csv_matrix", "CSV"): path.suffix.lower() in (".csv", ".tsv", ".txt") and not start.startswith((*_NOT_READ,)),
    }
    if found := next((form for form, matches in signs.items() if matches), None):
        return found
    advice = f". If it is a v4 or -ascii file: {_RESAVE.lower()}" if path.suffix.lower() == ".mat" else ""
    unknown = f"it is no .npz, .npy, .mat (v5 to v7.3), .pt, HDF5 or .csv file, or its start is damaged{advice}"
    raise InputError(next((reason for sign, reason in _NOT_READ.items() if start.startswith(sign)), unknown))
