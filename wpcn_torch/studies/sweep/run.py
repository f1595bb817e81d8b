"""Mean power against scenario keys, for several methods and schemes on the same draws."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from wpcn_torch.api.arguments import check_count
from wpcn_torch.api.certify import check_certify
from wpcn_torch.api.constraints import Constraints, check_constraints
from wpcn_torch.api.schemes import Scheme, check_has_problem, has_problem
from wpcn_torch.files.atomic import PathLike
from wpcn_torch.files.overwrite import check_figure
from wpcn_torch.files.tables import write_csv
from wpcn_torch.methods.settings import TOLERANCE
from wpcn_torch.model.channels import Channels
from wpcn_torch.model.scenario import Scenario
from wpcn_torch.runtime.errors import InputError, warn
from wpcn_torch.runtime.progress import progress_bar
from wpcn_torch.runtime.workers import map_in_order
from wpcn_torch.studies.solver import Quantity, Row, Solver
from wpcn_torch.studies.sweep.cluster import connect, map_on_cluster
from wpcn_torch.studies.sweep.folder import DRAWS, KINDS, SUMMARY, VERSION, Folder
from wpcn_torch.studies.sweep.plan import Plan, Vary, as_list, make_curves, make_points, named_quantities
from wpcn_torch.studies.sweep.records import run_job
from wpcn_torch.studies.sweep.summary import draw_rows, group_points, summarise, with_text_keys

DRAWN = 100
_MAX_COUNT = 10**8  # chunks are named by eight digits


def sweep(
    scenario: Scenario,
    *,
    vary: Vary | None = None,
    count: int | None = None,
    out: PathLike | None = None,
    channels: Channels | None = None,
    methods: str | Iterable[str] = "fast",
    schemes: Scheme | Iterable[Scheme] | Mapping[str, Scheme] = "optimal",
    common_across: str | Iterable[str] = (),
    compute: str | list[str] | Mapping[str, Quantity] | None = None,
    constraints: Constraints | None = None,
    certify: bool = False,
    tolerance: float = TOLERANCE,
    engine: str = "native",
    checkpoint: PathLike | None = None,
    grid_points: int = 20,
    zoom: int = 0,
    seed: int = 0,
    workers: int = 1,
    scheduler: str | None = None,
    progress: bool = False,
    plot: bool = True,
    force: bool = False,
) -> list[Row]:
    """Solve every curve at every point, and return the rows of `summary.csv`, one for each pair.

    vary: scenario key → values; the points are all combinations. The keys of a tuple move together.
    count: draws a point; by default 100, or all of `channels`.
    out: the folder that keeps the work. The same call resumes it, and a larger `count` extends it.
    channels: used in place of drawn ones.
    methods, schemes: a curve is a built-in scheme by one method, or a function (channels, scenario) → Design or
        Result.
    common_across: a mean is over the draws on which every curve at its point has a design, and at every value of
        these varied keys too. A curve that serves under 90% of what the best one at its point serves is left out.
    compute: one or more of "max_rate", "max_secrecy_rate" and "limit_KEY", whose `energy` can be varied as `budget_j`.
        Or a mapping from a name to a function (channels, scenario, scheme) that gives a number for each draw, or NaN.
        Each becomes a column of draws.csv, with its mean and median in the summary.
    constraints: as in `solve`, on every built-in scheme.
    certify, tolerance: as in `solve`, for every scheme that it covers.
    scheduler: a Dask scheduler's address, in place of `workers`.
    plot: draw power, outage and what is computed in `out`, as `plot_sweep` does.
    force: replace files in `out` that this package did not write.
    """
    if not (isinstance(scenario, Scenario) and isinstance(channels, Channels | None)):
        raise InputError("sweep takes a Scenario first, and any Channels as channels=. Read a file with Channels.load.")
    check_count("seed", seed, 0, 2**63 - 1)
    curves, own_schemes = make_curves(methods, schemes)
    check_certify(certify, tolerance, "a sweep")
    solver = Solver(
        engine=engine if constraints is None else "cvxpy",
        checkpoint=checkpoint,
        grid_points=grid_points,
        zoom=zoom,
        own_schemes=own_schemes,
        computed=named_quantities(compute or {}),
        constraints=constraints,
        tolerance=float(tolerance) if certify else None,
    )
    # These options need at least one scheme that takes them.
    scheme = max(map(solver.scheme, curves), key=lambda each: (has_problem(each), not callable(each)))
    check_constraints(constraints, scheme)
    if certify:
        check_has_problem(scheme)
    points = make_points(scenario, vary or {}, curves)
    plan = Plan(scenario=scenario, points=points, solver=solver, seed=seed, channels=channels)
    count = count if count is not None else DRAWN if channels is None else len(channels)
    check_count("count", count, 1, _MAX_COUNT)
    if channels is not None and count > len(channels):
        raise InputError(f"count is {count}, but the channels hold only {len(channels)} draws.")
    groups = group_points(plan, as_list(common_across))
    for name in ("power", "outage", *dict(solver.computed)) if plot and out else ():
        check_figure(Path(out or "", f"sweep-{name}"), force)
    with TemporaryDirectory() as scratch:
        folder = Folder(scratch if out is None else out, plan, force)
        rows = complete(folder, int(count), groups, workers, scheduler, progress, kept=out is not None)
    if plot and out:
        from wpcn_torch.studies.sweep.plots import plot_sweep  # only now, since Matplotlib is slow to load

        for column in (None, *dict(solver.computed)):
            plot_sweep(rows, out, y=column, force=force)
    return rows


def complete(
    folder: Folder, count: int, groups: list[list[int]], workers: int, scheduler: str | None, progress: bool, kept: bool
) -> list[Row]:
    """Solve what the folder lacks of the first `count` draws, and write its tables if it is to be `kept`."""
    check_count("workers", workers, 1, 1024)
    if scheduler is not None and workers > 1:
        warn("workers is ignored with a scheduler: the sweep uses all of the cluster's")
    plan = folder.plan
    with ExitStack() as stack:
        client = None if scheduler is None else stack.enter_context(connect(scheduler))
        stack.enter_context(folder.writing())
        advance = stack.enter_context(progress_bar(folder.path.name, count * len(plan.points), progress))

        def jobs() -> Iterator[Any]:
            # Draws before points, so that a run cut short has the same draws at every point.
            for start in range(0, count, folder.chunk_draws):
                for index, point in enumerate(plan.points):
                    stop = min(start + folder.chunk_draws, count)
                    first = min(start + folder.saved_draws(index, start), stop)
                    advance(first - start)
                    if first < stop:
                        yield index, first, point, plan.draws(point, first, stop)

        work = partial(run_job, plan.solver)
        answers: Any = map_on_cluster(work, jobs(), client) if client else map_in_order(work, jobs(), workers)
        stack.enter_context(closing(answers))  # which stops the workers after an error
        for index, first, chunk in answers:
            folder.append(index, first, chunk)
            advance(chunk.draws)
        rows = summarise(folder, count, groups)
        tables = {SUMMARY: (with_text_keys(row, plan.keys) for row in rows), DRAWS: draw_rows(folder, count)}
        for name, table in tables.items() if kept else ():
            write_csv(folder.path / name, table, KINDS[name], VERSION)
    return rows
