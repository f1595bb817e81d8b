"""Tell a file's format from its first bytes, since names mislead."""

import zipfile
from pathlib import Path

from wpcn_torch.runtime.errors import InputError

_HDF5 = b"\x89HDF\r\n\x1a\n"
_OLD_TORCH = b"\x8a\x0a\x6c\xfc\x9c\x46\xf9\x20\x6a\xa8\x50\x19"
_RESAVE = "Save it with save('-v7', ...)"
_NOT_READ = {
    b"\x93NUMPY": "it is one unnamed NumPy array. Save named ones with numpy.savez(path, L=L, h=h, ...)",
    b"# Created by Octave": f"it is in Octave's text format. {_RESAVE}",
    b"Octave-1-": f"it is in Octave's binary format. {_RESAVE}",
    _HDF5: f"it is plain HDF5, which does not tell the order of its axes. {_RESAVE}, or with numpy.savez",
    b"\x1f\x8b": "it is compressed with gzip. Unpack it first",
    b"version https://git-lfs": "it is a Git LFS pointer, not the data. Run git lfs pull",
    b"\x80": "it is a Python pickle, which is never loaded because it can run code. Use numpy.savez or torch.save",
}


def check_readable(path: Path) -> None:
    if not path.exists():
        raise InputError("no such file")
    if not path.is_file():
        raise InputError("it is a folder, not a file" if path.is_dir() else "it is not a regular file")
    if path.stat().st_size == 0:
        raise InputError("the file is empty")


def detect(path: Path) -> str:
    """The name of the module that reads this file."""
    check_readable(path)
    with path.open("rb") as file:
        start = file.read(520)
    if start.startswith(b"PK"):
        with zipfile.ZipFile(path) as archive:
            names = archive.namelist()
            methods = {member.compress_type for member in archive.infolist()}
        if methods - {zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED}:  # the others cannot be unpacked a little at a time
            raise InputError(
                "it is a zip archive that is damaged, or compressed in a way that NumPy and torch never use"
            )
        if any(name.endswith("data.pkl") for name in names):
            return "pt"
        if names and not any(name.endswith(".npy") for name in names):
            raise InputError("it is a zip archive without NumPy arrays in it")
        return "npz"
    if start[124:128] in (b"\x00\x01IM", b"\x01\x00MI"):
        return "mat5"
    if start[512:] == _HDF5:
        return "mat73"
    if start.startswith(b"MATLAB"):
        raise ValueError("the MATLAB header is incomplete")
    if _OLD_TORCH in start[:32]:
        return "pt"
    for signature, reason in _NOT_READ.items():
        if start.startswith(signature):
            raise InputError(reason)
    advice = f". If it is a v4 or -ascii file: {_RESAVE.lower()}" if path.suffix.lower() == ".mat" else ""
    raise InputError(f"it is not an .npz, .mat (v5 to v7.3) or .pt file, or its start is damaged{advice}")
