"""Settings for building the manual: ``sphinx-build -W docs site``."""

import skl_sleep

project = "skl_sleep"
release = skl_sleep.__version__
copyright = "2026, the skl_sleep developers"

extensions = ["myst_parser", "sphinx.ext.autodoc", "numpydoc", "sphinx_gallery.gen_gallery"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
html_theme = "furo"

autodoc_typehints = "none"  # the docstrings give shapes and units too
autodoc_default_options = {
    "members": True,
    "inherited-members": "BaseEstimator,TransformerMixin,ClusterMixin,_MetadataRequester,tuple",
    "exclude-members": ",".join(
        f"set_{method}_request"
        for method in ("fit", "score", "transform", "inverse_transform", "predict", "split")
    ),
}
numpydoc_show_class_members = False

sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "gallery",
    "filename_pattern": r"\.py$",
    "within_subsection_order": "FileNameSortKey",
    "write_computation_times": False,
}
