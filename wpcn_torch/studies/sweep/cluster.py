"""Jobs on a Dask cluster. Answers come back to the client, so the machines need share no files."""

import itertools
import pickle
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from typing import Any

from wpcn_torch import __version__
from wpcn_torch.runtime.errors import InputError, warn

CONNECT_SECONDS = 10.0
_JOBS_PER_THREAD = 3  # enough to hide the round trip; no more, so that memory does not grow with the count


def connect(address: str) -> Any:
    try:
        from distributed import Client

        return Client(str(address), timeout=CONNECT_SECONDS, set_as_default=False)
    except ImportError:
        raise InputError("A scheduler needs Dask: pip install 'dask[distributed]'.") from None
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at {address!r}: {error}") from None


def map_on_cluster(function: Callable[[Any], Any], jobs: Iterable[Any], client: Any) -> Iterator[Any]:
    """Yield each job's answer as it finishes. Dask runs the jobs of a dead worker again elsewhere."""
    import cloudpickle
    from distributed import KilledWorker, as_completed, comm

    waiting, running = iter(jobs), as_completed(loop=client.loop)

    def top_up() -> int:
        threads = sum(client.nthreads().values())
        for job in itertools.islice(waiting, max(0, _JOBS_PER_THREAD * max(threads, 1) - running.count())):
            # As bytes, so that the scheduler need not import the user's scheme.
            running.add(client.submit(_run, __version__, cloudpickle.dumps((function, job)), pure=False))
        return threads

    try:
        if not top_up() and running.count():
            warn("The Dask scheduler has no workers yet. Waiting for one")
        for future in running:
            yield future.result()
            top_up()
    except Exception as error:
        # A lost scheduler shows as one of several errors, by where the client was when it went.
        if client.status == "running" and not isinstance(error, KilledWorker | CancelledError | comm.CommClosedError):
            raise
        raise ConnectionError(f"The Dask cluster lost the work ({error!r}). The same command resumes.") from error


def _run(release: str, payload: bytes) -> Any:
    from threadpoolctl import threadpool_limits

    if release != __version__:
        raise InputError(f"A Dask worker has wpcn_torch {__version__}, but the sweep runs {release}.")
    try:
        function, job = pickle.loads(payload)
    except ImportError as error:
        raise InputError(f"A Dask worker cannot import the scheme: {error}. Install it there.") from None
    with threadpool_limits(1):
        return function(job)
