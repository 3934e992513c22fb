"""Sphinx's settings for `make docs`. The pages are plain Markdown; index.md puts them in order."""

project = "swapsim"
extensions = ["myst_parser", "sphinx.ext.mathjax", "sphinx-mathjax-offline"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
# Prices are written with a dollar sign too, so inline mathematics must touch both of its signs.
myst_dmath_allow_space = False
myst_dmath_allow_digits = False
html_theme = "furo"
html_theme_options = {"light_css_variables": {"code-font-size": "0.72rem"}}  # fits 100 columns
html_title = "swapsim"
html_show_copyright = False
