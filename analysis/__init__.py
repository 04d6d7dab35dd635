"""From a sweep's Dataset to tables, profiles, figures and reports.

Pending and skipped cells never count as results, and a run that is repeated along an axis counts
once. The names in ``__all__`` are the public interface.
"""

from ..base.public import public as _public
from .answers import answer as answer
from .convergence import convergence_rate as convergence_rate
from .criterion import solved as solved
from .exporting import export as export
from .latex import to_latex as to_latex
from .performance_profiles import data_profile as data_profile
from .performance_profiles import performance_profile as performance_profile
from .plots.axes import plot_heatmap as plot_heatmap
from .plots.axes import plot_result as plot_result
from .plots.distributions import plot_histogram as plot_histogram
from .plots.distributions import plot_outcomes as plot_outcomes
from .plots.distributions import plot_sorted as plot_sorted
from .plots.distributions import plot_spectrum as plot_spectrum
from .plots.paths import plot_paths as plot_paths
from .plots.progress import plot_convergence as plot_convergence
from .plots.progress import plot_profile as plot_profile
from .rankings import best as best
from .rankings import problem_table as problem_table
from .reporting.page import report as report
from .tables import clusters as clusters
from .tables import failure_rate as failure_rate
from .tables import outcomes as outcomes
from .tables import quantiles as quantiles
from .tables import success_rate as success_rate
from .tables import summary as summary

__all__ = sorted(name for name, value in globals().items() if callable(value) and name[0] != "_")

for _name in __all__:
    _public(globals()[_name], __name__)
