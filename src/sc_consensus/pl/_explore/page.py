"""Bokeh models as HTML that needs no server and no network."""

import json
from typing import Any


def script_json(value: Any) -> str:
    """Return JSON that cannot end the script element that holds it."""
    return json.dumps(value, separators=(",", ":")).replace("<", "\\u003c")


def embedded(layout: Any) -> str:
    """Return HTML that draws a layout where it stands. The promise `drawn` gives its document."""
    from bokeh.embed import json_item
    from bokeh.resources import Resources

    library = Resources(
        "inline", components=["bokeh", "bokeh-gl", "bokeh-widgets"], log_level="warn"
    )
    return (
        f'<div id="explorer"></div>{library.render_js()}<script>const drawn = Bokeh.embed'
        f'.embed_item({script_json(json_item(layout))}, "explorer")'
        ".then(() => Bokeh.documents.at(-1))</script>"
    )


def standalone(layout: Any) -> str:
    """Return a page of a layout alone, to be shown in a frame."""
    from .widgets import asset

    return (
        '<!doctype html><meta charset="utf-8"><body style="margin:0;padding:8px;background:white">'
        f"{embedded(layout)}<script>{asset('frame.js')}</script></body>"
    )


def framed(layout: Any) -> str:
    """Return a layout as a frame for a notebook, where it needs no extension and harms no other."""
    quoted = standalone(layout).replace("&", "&amp;").replace('"', "&quot;")
    return f'<iframe title="Linked maps" style="width:100%;height:640px;border:0" srcdoc="{quoted}"></iframe>'
