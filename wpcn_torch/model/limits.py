"""Sizes beyond which input is refused, before anything large is allocated."""

from wpcn_torch.runtime.errors import InputError

MAX_SIZES = {"ps_antennas": 128, "ap_antennas": 128, "eve_antennas": 32, "users": 64}
MAX_CHANNEL_BYTES = 4 * 2**30
MAX_AMPLITUDE = 1e50  # products of four gains must not overflow


def check_sizes(draws: int, *, ps_antennas: int, ap_antennas: int, eve_antennas: int, users: int) -> None:
    """Raise `InputError` unless one set of channels may have these sizes."""
    sizes = {"ps_antennas": ps_antennas, "ap_antennas": ap_antennas, "eve_antennas": eve_antennas, "users": users}
    for name, size in sizes.items():
        if not 1 <= size <= MAX_SIZES[name]:
            raise InputError(
                f"The channels have {name} = {size}, but the limit is 1 to {MAX_SIZES[name]}. "
                "Check the order of the axes: draws come first."
            )
    entries = ps_antennas * ap_antennas + (users + eve_antennas) * (ps_antennas + ap_antennas)
    most = MAX_CHANNEL_BYTES // (16 * entries)
    if draws > most:
        raise InputError(
            f"A count of {draws:,} draws is over the limit of {most:,} at these sizes "
            f"({MAX_CHANNEL_BYTES // 2**30} GiB of channels). Work in parts, or use a sweep, which does so itself."
        )
