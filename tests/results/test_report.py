import shutil

import numpy as np
import pandas as pd
import pytest

import bnpts
from bnpts import emissions
from tests.reference.scores import three_levels
from tests.results import browser

HOSTILE = '</script><script>document.title="run"</script><img src=x>$x_$'
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")


@pytest.fixture(scope="module")
def hostile():
    """A fit whose column, category and time are all named with markup."""
    rows = three_levels(400)[0].ravel()
    frame = pd.DataFrame(
        {HOSTILE: rows, "kind": np.where(rows > 2, HOSTILE, "b")},
        pd.date_range("2020", periods=400, name=HOSTILE + "t"),
    )
    model = bnpts.HDPHMM(emissions.Product([(HOSTILE, emissions.Gaussian()), ("kind", emissions.Categorical())]))
    return bnpts.sample(model, frame, chains=2, cores=1, warmup=40, draws=20, seed=0)


def test_names_stay_text_in_a_notebook_and_a_plot(hostile):
    html = hostile._repr_html_()
    assert "<script" not in html
    assert "&lt;script" in html
    figure = hostile.plot()
    figure.canvas.draw()
    assert figure.axes[0].get_ylabel() == HOSTILE


@pytest.mark.skipif(not CHROMIUM, reason="test_the_report_works_in_a_browser needs chromium")
def test_the_report_works_in_a_browser(hostile, tmp_path):
    hostile.report(tmp_path / "report.html")
    with browser.page(CHROMIUM, tmp_path / "profile") as page:
        page.open(tmp_path / "report.html", 375)
        showing = "showing.textContent"
        picture = "timeline.toDataURL()"
        assert page.value(showing) == "rows 0 to 400"
        assert page.value("document.title") == "States in the data"
        assert HOSTILE in page.value("document.body.innerText")
        assert page.value("document.images.length") == 0
        assert page.value("document.documentElement.scrollWidth") <= 375

        whole_picture = page.value(picture)
        page.value("document.getElementById('zoom-in').click(); timeline.scrollIntoView()")
        assert page.value(showing) == "rows 120 to 280"
        assert page.value(picture) != whole_picture
        page.drag(150, 250, 60)
        assert 40 < page.value("last - first") < 70
        page.value("reset.click()")
        assert page.value(picture) == whole_picture

        urls = [event["params"]["request"]["url"] for event in page.events_named("Network.requestWillBeSent")]
        assert [url for url in urls if not url.startswith("data:")] == [(tmp_path / "report.html").as_uri()]
        assert not page.events_named("Runtime.exceptionThrown", "Log.entryAdded", "Runtime.consoleAPICalled")
