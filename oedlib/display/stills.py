"""Show a widget so that a saved notebook, which has no kernel, shows a picture in its place."""

import base64

import ipywidgets as w
from IPython.display import display

# The note, the picture and the widget are three outputs in a row. Each rule looks along that row.
# A widget whose kernel was restarted counts as absent, so the note and the picture return.
_LIVE = ".oedlib-live:not(.jupyter-widgets-disconnected)"
_NOTE = f"""<p class="oedlib-still"><i>This is a picture. To bring it to life, choose
Run → Run All Cells in JupyterLab.</i></p>
<style>
.jp-OutputArea-child:has(.oedlib-still):has(+ * + * {_LIVE}),
.jp-OutputArea-child:has(.oedlib-still) + :has(+ * {_LIVE}),
.jp-OutputArea-child:has(.oedlib-still) + * + :not(:has({_LIVE})) {{display: none}}
</style>"""


def display_with_still(widget: w.DOMWidget, png: bytes, name: str) -> None:
    """Display a picture and a widget. JupyterLab shows the widget if it is alive."""
    widget.add_class("oedlib-live")
    text = {"text/plain": f"<{name}>"}
    display({"text/html": _NOTE, "text/plain": "Run all cells to bring this to life."}, raw=True)
    display(text | {"image/png": base64.b64encode(png).decode()}, raw=True)
    display(widget._repr_mimebundle_() | text, raw=True)
