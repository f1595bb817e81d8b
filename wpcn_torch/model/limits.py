"""Sizes beyond which input is refused, before anything large is allocated."""

from collections.abc import Mapping

from wpcn_torch.runtime.errors import InputError

MAX_SIZES = {
    "ps_antennas": 128,
    "ap_antennas": 128,
    "eve_antennas": 32,
    "users": 64,
    "eavesdroppers": 16,
    "bystanders": 64,
}
MAX_TABLE_POINTS = 1000
MAX_CHANNEL_BYTES = 4 * 2**30
MAX_AMPLITUDE = 1e50  # products of four gains must not overflow

_COUNTED_BY = dict(zip(("ps", "ap", "eve", "user", "eavesdropper", "bystander"), MAX_SIZES, strict=True))


def check_sizes(sizes: Mapping[str, int]) -> None:
    """Raise `InputError` unless one set of channels may have axes of these lengths. What is absent is left out."""
    for axis, name in _COUNTED_BY.items():
        if axis in sizes and not 1 <= sizes[axis] <= MAX_SIZES[name]:
            raise InputError(
                f"The channels have {name} = {sizes[axis]}, but the limit is 1 to {MAX_SIZES[name]}. "
                "Check the order of the axes: draws come first."
            )
    draws, ps, ap = sizes["draw"], sizes.get("ps", 0), sizes["ap"]
    listeners = sizes["user"] + sizes.get("eve", 0) * sizes.get("eavesdropper", 1) + sizes.get("bystander", 0)
    entries = ps * ap + listeners * (ps + ap)
    most = MAX_CHANNEL_BYTES // (16 * entries)
    if draws > most:
        raise InputError(
            f"A count of {draws:,} draws is over the limit of {most:,} at these sizes "
            f"({MAX_CHANNEL_BYTES // 2**30} GiB of channels). Work in parts, or use a sweep, which does so itself."
        )
