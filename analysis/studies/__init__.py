"""The papers' experiments, for `wolfepack reproduce`.

A study is one or more ordinary sweep files in ``sweep_files/``, at the paper's size, and a module
that computes claims and a figure from their stores. To add one, write both and list it here.
"""

from .asl import (
    gradient_failure,
    les_houches,
    les_houches_smoothed,
    matrix_completion,
    max_affine,
    max_cut,
    max_eigenvalue,
    memory_failure,
    memoryless_threshold,
)
from .guo import bfgs_sr1_shor, separation, unit_step
from .henao import bounded_chebyshev, bounded_rosenbrock
from .lewis_zhang import conditioning_rate, exact_line_search, spurious_limits, trust_region
from .overton import chebyshev_rosenbrock, clarke_points, eigenvalue_product, spectral_radius

STUDIES = {
    study.name: study
    for study in (
        gradient_failure.STUDY,
        memoryless_threshold.STUDY,
        memory_failure.STUDY,
        max_affine.STUDY,
        les_houches.STUDY,
        les_houches_smoothed.STUDY,
        max_eigenvalue.STUDY,
        max_cut.STUDY,
        matrix_completion.STUDY,
        bounded_rosenbrock.STUDY,
        bounded_chebyshev.STUDY,
        exact_line_search.STUDY,
        conditioning_rate.STUDY,
        spurious_limits.STUDY,
        trust_region.STUDY,
        chebyshev_rosenbrock.STUDY,
        clarke_points.STUDY,
        eigenvalue_product.STUDY,
        spectral_radius.STUDY,
        unit_step.STUDY,
        separation.STUDY,
        bfgs_sr1_shor.STUDY,
    )
}
