"""The layer's gradients against central differences. Run this file for the figures in docs/layer.md.

The differences are those of the `native` forward pass, one real entry of an input at a time. A matrix
output is read through a fixed random weight. An error is the norm of the miss over the norm of the
gradient, for one output, one input and one draw.
"""

import sys

import known_cases
import numpy as np
import torch

from wpcn_torch import FixedTimeLayer
from wpcn_torch.model.scenario_keys import PER_BYSTANDER, PER_GROUP, PER_USER, TABLE, ProblemKeys

OUTPUTS = ("energy", "w", "V", "U", "Z")
STEP = 2e-4
LISTS = PER_USER + PER_BYSTANDER + PER_GROUP
STEEP_AT_ZERO = ("csi_error", "user_csi_error", "rate_tol")
# Below this, a relative change of an input moves an output by less than the forward pass can resolve.
FLAT = {"energy": 1e-3} | dict.fromkeys((*OUTPUTS[1:], "tau"), 1e-2)


def arguments(channels, scenario, tau, draw=0):
    """One draw's every input that has a finite slope, as a tensor."""
    values = {name: link[draw][None] if link.ndim == 4 else link[draw] for name, link in channels.links.items()}
    for name in ProblemKeys.model_fields:
        value = None if name in ("mains", "ap_groups") else getattr(scenario, name)
        if value is not None and np.isfinite(value).any() and (np.any(value) or name not in STEEP_AT_ZERO):
            values[name] = [value] if isinstance(value, tuple) and name in LISTS else value
    values["rate_req"] = scenario.rates(channels.users)
    values |= {} if tau is None else {"tau": tau}
    return {name: torch.tensor(np.asarray(value) + 0.0) for name, value in values.items()}


def run(layer, given):
    return layer(given.get("tau"), **{name: value for name, value in given.items() if name != "tau"})


def scale_of(name, value):
    """The size of a change of 100%."""
    if name.endswith("_dbm"):
        return torch.tensor(4.34)
    return value.abs().square().mean().sqrt() if value.is_complex() else value.abs().clamp(min=1e-300)


def readings(out, outputs):
    """Each output as one real number a draw."""
    generator, found = torch.Generator().manual_seed(0), {}
    for name in outputs:
        value = getattr(out, name) if out.energy.ndim else getattr(out, name)[None]
        if value.ndim > 1:
            weight = torch.randn(value.shape[1:], dtype=value.dtype, generator=generator)
            value = (weight.conj() * value).real.flatten(1).sum(1)
        found[name] = value
    return found


def gradients(layer, given, outputs):
    """{output: {input: gradient}}"""
    found, pull = torch.func.vjp(lambda leaves: torch.cat([*readings(run(layer, leaves), outputs).values()]), given)
    (slopes,) = torch.vmap(pull)(torch.eye(len(outputs), dtype=found.dtype))
    return {name: {source: slope[i] for source, slope in slopes.items()} for i, name in enumerate(outputs)}


def differences(layer, given, name, outputs, step=STEP):
    """{output: gradient in one input}"""
    value = given[name]
    moves = torch.eye(value.numel(), dtype=value.dtype).reshape(-1, *value.shape)
    moves = torch.cat([moves, 1j * moves]) if value.is_complex() else moves
    steps = step * scale_of(name, value)
    moves = moves * (value != 0) if name in TABLE else moves  # its first output must stay 0
    rates = {"rate_req": given["rate_req"][None]}
    both = torch.cat([value + steps * moves, value - steps * moves])
    has_draw = value.ndim == 4 or (value.ndim == 2 and name in LISTS)
    found = readings(run(layer, given | rates | {name: both[:, 0] if has_draw else both}), outputs)
    halves = {output: found[output].reshape(2, -1).to(value.dtype) for output in outputs}
    return {output: torch.tensordot(up - down, moves, 1) / (2 * steps) for output, (up, down) in halves.items()}


def errors(layers, given, inputs=None, outputs=OUTPUTS, step=STEP):
    """{(backend, output, input): error}, leaving out inputs at zero and gradients that are flat."""
    native = FixedTimeLayer(layers[0].scenario)
    out, found = run(native, given), {}
    sizes = {name: getattr(out, name).abs().square().sum().sqrt() for name in outputs}
    sizes = {name: size for name, size in sizes.items() if name not in "VUZ" or size > 1e-3 * out.w.norm() ** 2}
    slopes = {layer.backend: gradients(layer, given, outputs) for layer in layers}
    for name in inputs or [name for name, value in given.items() if value.any()]:
        scale = scale_of(name, given[name])
        for output, expected in differences(native, given, name, outputs, step).items():
            for backend, slope in slopes.items():
                size = max((expected * scale).norm(), (slope[output][name] * scale).norm())
                if output in sizes and not size <= FLAT.get(output, 1e-3) * sizes[output]:
                    found[backend, output, name] = (((slope[output][name] - expected) * scale).norm() / size).item()
    return found


def main(step=STEP):
    rows = {}
    for name in known_cases.FIXED_TIME:
        case = known_cases.load(name)
        layers = [FixedTimeLayer(case.scenario, backend=backend) for backend in ("native", "cvxpylayers")]
        for draw in range(len(case.channels)):
            given = arguments(case.channels, case.scenario, case.fixed_tau, draw)
            for (backend, output, source), error in errors(layers, given, step=float(step)).items():
                rows.setdefault((backend, output), []).append((error, f"{name}, draw {draw}, {source}"))
    print("| back end | output | gradients | median | worst | at |\n|---|---|---|---|---|---|")
    for (backend, output), found in sorted(rows.items(), key=lambda row: (row[0][0], OUTPUTS.index(row[0][1]))):
        median, (worst, where) = np.median([error for error, _ in found]), max(found)
        print(f"| `{backend}` | `{output}` | {len(found)} | {median:.1e} | {worst:.1e} | {where} |")


if __name__ == "__main__":
    main(*sys.argv[1:])
