"""From a sweep file to a plan, to batches, to a store.

``api``, ``replay`` and ``submission`` are the ways in. ``spec`` reads what the user asked for,
``planning`` checks it, and ``driving`` has each ``worker`` make batches of runs and commits them to
the ``store``. Only ``runs`` knows what a run is. ``refining`` adds runs until a question is
answered, ``monitoring`` shows how far a sweep has come, and ``user`` loads users' own code. Other
packages use only the names below. Each is imported when it is first used, so that a command starts
quickly and a runner loads neither zarr nor xarray.
"""

from typing import TYPE_CHECKING

from wolfepack import lazy

if TYPE_CHECKING:
    from .driving.backend import Backend, load_profile
    from .driving.costs import Estimate, estimate
    from .driving.driver import drive
    from .monitoring.answers import stated
    from .monitoring.following import REPORTED, Failure, cancel, failure_groups, job_logs, status
    from .monitoring.pages import store_pages
    from .monitoring.spending import spending, suggestions
    from .monitoring.summary import Outcome, summarise
    from .monitoring.terminal import Terminal
    from .planning.notes import tell_notes
    from .planning.plan import Plan
    from .planning.planner import make_plan
    from .planning.reading import load_sweep
    from .planning.steering import Steering
    from .runs.optimisation.names import CATALOGUES, entry_points, is_built_in
    from .sharing.merging import merge
    from .spec.sweep import store_name
    from .spec.table import Side
    from .store.archives import write_netcdf, zip_dataset, zip_store
    from .store.chunks import chunk_shape
    from .store.described import described
    from .store.disk import replacing
    from .store.entry import Entry
    from .store.kept import run_folder
    from .store.lock import live_owner
    from .store.manifest import CASE, Manifest, read_manifest
    from .store.reader import open_results
    from .store.remote import Mirror, reach
    from .store.schema import PRIVATE
    from .store.store import Store
    from .store.swap import locate
    from .store.usage import open_usage
    from .submission import submit
    from .worker.forking import fork_servers_kept
else:
    __getattr__, __all__ = lazy.attach(__name__)
