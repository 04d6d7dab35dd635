"""The papers' experiments, for `wolfepack reproduce`.

A study is one or more ordinary sweep files in ``sweep_files/STUDY/``, at the paper's size, and a
module that computes claims and a figure from their stores. To add one, write both and list the
module here.
"""

from .study import Study

_MODULES = (
    "asl.gradient_failure",
    "asl.memoryless_threshold",
    "asl.memory_failure",
    "asl.max_affine",
    "asl.les_houches",
    "asl.les_houches_smoothed",
    "asl.max_eigenvalue",
    "asl.max_cut",
    "asl.matrix_completion",
    "henao.bounded_rosenbrock",
    "henao.bounded_chebyshev",
    "lewis_zhang.exact_line_search",
    "lewis_zhang.conditioning_rate",
    "lewis_zhang.spurious_limits",
    "lewis_zhang.trust_region",
    "overton.chebyshev_rosenbrock",
    "overton.clarke_points",
    "overton.eigenvalue_product",
    "overton.spectral_radius",
    "guo.unit_step",
    "guo.separation",
    "guo.bfgs_sr1_shor",
)
STUDIES = {study.name: study for study in map(Study.of, _MODULES)}
