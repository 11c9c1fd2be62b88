"""Sphinx's settings for docs/build_site.py."""

import json

project = html_title = "renewal_hawkes"
extensions = ["myst_nb"]

nb_execution_mode = "off"
nb_merge_streams = True
nb_render_markdown_format = "myst"  # the default has no tables
myst_enable_extensions = ["amsmath", "dollarmath"]
myst_dmath_double_inline = True
myst_heading_anchors = 4
highlight_language = "text"
smartquotes = False  # they would turn --json into a dash and curl the quotes of option values

mathjax_path = "mathjax/es5/tex-chtml-full.js"
# Without `noundefined` an unknown command is an error that the tests see. The menu needs files that we omit.
mathjax3_config = {"tex": {"packages": {"[-]": ["noundefined"]}}, "options": {"enableMenu": False}}

html_theme = "furo"
html_static_path = ["static"]
html_css_files = ["site.css"]
html_copy_source = html_show_copyright = html_show_sphinx = html_use_index = False


def name_language(app, name, source):
    "Cleaned notebooks do not record their language, which myst-nb needs to colour the code."
    notebook = json.loads(source[0])
    notebook["metadata"]["language_info"] = {"name": "python", "pygments_lexer": "ipython3"}
    source[0] = json.dumps(notebook)


def setup(app):
    app.connect("source-read", name_language)
