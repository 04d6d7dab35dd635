"""From a sweep's Dataset to tables, profiles, figures and reports.

Pending and skipped cells never count as results, and a run that is repeated along an axis counts
once. The names in ``__all__`` are the public interface.
"""

from ..problems.interface.public import public as _public
from .convergence import convergence_rate
from .exporting import export
from .performance_profiles import data_profile, performance_profile
from .plots.axes import plot_heatmap, plot_result
from .plots.distributions import plot_histogram, plot_outcomes, plot_sorted, plot_spectrum
from .plots.paths import plot_paths
from .plots.progress import plot_convergence, plot_profile
from .reporting.page import report
from .tables import clusters, failure_rate, outcomes, quantiles, success_rate, summary

__all__ = [
    "clusters",
    "convergence_rate",
    "data_profile",
    "export",
    "failure_rate",
    "outcomes",
    "performance_profile",
    "plot_convergence",
    "plot_heatmap",
    "plot_histogram",
    "plot_outcomes",
    "plot_paths",
    "plot_profile",
    "plot_result",
    "plot_sorted",
    "plot_spectrum",
    "quantiles",
    "report",
    "success_rate",
    "summary",
]

for _name in __all__:
    _public(globals()[_name], __name__)
