"""Opening a page in Chromium, offline, and using it as a reader would."""

import io
import os
import shutil
from contextlib import contextmanager
from itertools import pairwise

import numpy as np
import pytest
from matplotlib.image import imread

AWKWARD = ["</script><b>x", "@{a} &amp; {{a}}", r"$x$ $$y$$ \(z\)"]
FLAGS = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-quic",
    "--disable-sync",
    "--no-first-run",
]
PHONE = {"viewport": {"width": 390, "height": 750}, "is_mobile": True, "has_touch": True}
MODEL = "name => Bokeh.documents[0].get_model_by_name(name)"


@contextmanager
def chromium():
    playwright = pytest.importorskip("playwright.sync_api")
    path = os.environ.get("SC_CONSENSUS_CHROMIUM") or shutil.which("chromium")
    if not path:
        pytest.skip("there is no `chromium` on the PATH, and SC_CONSENSUS_CHROMIUM is not set")
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=path, args=FLAGS)
        yield browser
        browser.close()


@contextmanager
def opened(browser, path, **screen):
    """Yield a reader of a file, and check that its page made no error and no request."""
    context = browser.new_context(
        offline=True, **{"viewport": {"width": 1000, "height": 800}} | screen
    )
    page, faults = context.new_page(), []
    page.on("console", lambda message: message.type == "error" and faults.append(message.text))
    page.on("pageerror", lambda error: faults.append(error))
    page.on("request", lambda request: request.url == path.as_uri() or faults.append(request.url))
    page.goto(path.as_uri())
    page.frames[-1].wait_for_function("() => window.Bokeh?.documents[0]?.is_idle")
    yield Reader(page)
    context.close()
    assert not faults


class Reader:
    def __init__(self, page):
        self.page, self.frame = page, page.frames[-1]
        self.find = self.frame.locator

    def model(self, name, expression):
        return self.frame.evaluate(f"name => ({MODEL})(name).{expression}", name)

    def column(self, name):
        found = self.frame.evaluate(f"name => [...({MODEL})('cells').data[name]]", name)
        return np.array(found)

    def selected(self):
        return sorted(self.model("cells", "selected.indices"))

    def until_status(self, text):
        self.find(".status").get_by_text(text).wait_for()

    def press(self, text, **options):
        self.frame.get_by_role("button", name=text, exact=True).click(**options)

    def pixels(self, panel, points):
        """Return where points of a panel lie on the screen."""
        plot = self.find(".map").nth(panel)
        plot.scroll_into_view_if_needed()
        box, reach = plot.bounding_box(), self.model(f"map{panel}", "x_range.end")
        shares = (np.atleast_2d(points) * (1, -1) / reach + 1) / 2
        return shares * (box["width"], box["height"]) + (box["x"], box["y"])

    def places(self, panel):
        return np.column_stack([self.column(f"x{panel}"), self.column(f"y{panel}")])

    def drag(self, panel, corners):
        first, *rest = self.pixels(panel, corners)
        self.page.mouse.move(*first)
        self.page.mouse.down()
        for corner in rest:
            self.page.mouse.move(*corner, steps=4)
        self.page.mouse.up()

    def swipe(self, panel, corners):
        """Move a finger along some points of a panel."""
        session, corners = self.page.context.new_cdp_session(self.page), self.pixels(panel, corners)
        points = np.vstack([np.linspace(*ends, 8) for ends in pairwise(corners)])
        for step, (x, y) in enumerate(points):
            touch = {
                "type": "touchMove" if step else "touchStart",
                "touchPoints": [{"x": x, "y": y}],
            }
            session.send("Input.dispatchTouchEvent", touch)
        session.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})

    def settle(self):
        """Wait until Bokeh has painted.

        On a busy machine, Bokeh may cancel a late repaint in favour of a new one. It then paints, but
        never reports that it is `ready` again.
        """
        self.frame.evaluate(
            """async () => {
                const patience = new Promise(resolve => setTimeout(resolve, 5000))
                await Promise.race([Bokeh.index.roots[0].ready, patience])
                await new Promise(requestAnimationFrame)
            }"""
        )

    def colors_at(self, panel, cells, shift=(0, 0)):
        """Return the colour that the screen shows at each cell, or some pixels beside it."""
        x, y = (self.pixels(panel, self.places(panel)[cells]) + shift).astype(int).T
        self.settle()
        return imread(io.BytesIO(self.page.screenshot()))[y, x, :3]
