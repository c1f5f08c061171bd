import re

import pytest

import distsolve

OVERFLOW = "document.documentElement.scrollWidth - document.documentElement.clientWidth"


@pytest.fixture(scope="module", params=["example", "hostile"])
def file(request, report_on, configs, hostile_problem, tmp_path_factory):
    example = distsolve.load(configs / "river-towns-with-rules")
    path = tmp_path_factory.mktemp("report") / "report.html"
    path.write_text(report_on(example if request.param == "example" else hostile_problem)[1].html, "utf-8")
    return path


@pytest.fixture
def tab(browser):
    tab = browser.new_page(offline=True)
    yield tab
    tab.close()


def test_it_opens_offline_with_every_picture_and_asks_for_nothing(tab, file):
    requests, complaints = [], []
    tab.on("request", lambda request: requests.append(request.url))
    tab.on("console", lambda message: complaints.append(message.text))
    tab.goto(file.as_uri())
    assert [url for url in requests if not url.startswith("data:")] == [file.as_uri()]
    assert not complaints
    widths = tab.evaluate("[...document.images].map(image => image.naturalWidth)")
    assert len(widths) >= 6 and min(widths) > 500
    assert tab.title() == "A test: protection plan" and not tab.locator("script, td *").count()
    verdict = tab.locator("#verdict")
    assert verdict.inner_text().startswith("Verified optimal")
    assert verdict.bounding_box()["y"] < tab.viewport_size["height"] - 100


@pytest.mark.parametrize(("media", "width"), [("screen", 1280), ("screen", 375), ("print", 680)])
def test_nothing_runs_off_the_page(tab, file, media, width):
    tab.emulate_media(media=media)
    tab.set_viewport_size({"width": width, "height": 800})
    tab.goto(file.as_uri())
    assert tab.evaluate(OVERFLOW) == 0


@pytest.mark.parametrize("paper", ["A4", "Letter"])
def test_it_prints_on_a_few_pages(tab, file, paper):
    tab.goto(file.as_uri())
    assert 3 <= len(re.findall(rb"/Type\s*/Page\b", tab.pdf(format=paper))) <= 8
