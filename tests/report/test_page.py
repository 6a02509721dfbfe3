"""The report in a real browser. Any script error or outside request fails the test."""

import io
import os
import re
import shutil
from contextlib import contextmanager

import numpy as np
import pytest
import torch
from toy_stations import fitted, stations

import tvlds
from tvlds.forecasting import Forecaster, Recipe, answer
from tvlds.report import PathTrace, write_report

MARKUP = [
    "</script><script>window.ran = 1</script>",
    '<img src=x onerror="window.ran = 1">',
    "=1+1 {{ 7 * 7 }} <!-- &amp; 東京",
]
TEST_MSE = {"tv": 1.0, "ols": 1.25, "pooled": 1.004, "persistence": 2.0}
LAMS = 100.0, 1.0, 0.3, 0.01, 0.0


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    found = filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome")))
    if (executable := next(found, None)) is None:
        pytest.skip("no Chromium on PATH")
    with playwright.sync_playwright() as driver:
        instance = driver.chromium.launch(executable_path=executable, args=["--disable-gpu"])
        yield instance
        instance.close()


@contextmanager
def opened(browser, path, width=1280):
    page, problems = browser.new_page(viewport={"width": width, "height": 900}, offline=True), []
    page.set_default_timeout(120_000)
    page.on("pageerror", problems.append)
    page.on("console", lambda message: problems.append(message.text))
    page.on("request", lambda request: request.url == path.as_uri() or problems.append(request.url))
    page.goto(path.as_uri())
    yield page
    page.close()
    assert problems == []


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    data = stations(160, gaps=0.03, names=[*MARKUP, *"defghijkl"])
    data.variables, data.notes = ["dust", "<b>wind</b>"], [f"Left out {MARKUP[1]}"]
    data.x[1, -1] = torch.nan
    trace, fits = PathTrace(data), {lam: fitted(data, 100, slice(100, 130), lam) for lam in LAMS}
    for index, (lam, fit) in enumerate(fits.items()):
        trace.record(lam, fit.model.coefficients(), 1 - index / 50, 1 + abs(index - 2) / 50)
    answers = answer(fits[0.3], data, test=slice(130, 160), steps=4, replicates=10)
    path = tmp_path_factory.mktemp("report") / "report.html"
    write_report(answers, data, path, test_mse=TEST_MSE, trace=trace, title=MARKUP[0])
    return {"data": data, "answers": answers, "fits": fits, "trace": trace, "path": path}


@pytest.fixture(scope="module")
def page(browser, run):
    with opened(browser, run["path"]) as page:
        yield page


def numbers(texts):
    return [float(text.split(": ")[-1].replace("−", "-").replace(",", "")) for text in texts]


def test_it_is_one_file(run):
    assert os.listdir(run["path"].parent) == ["report.html"]
    text = run["path"].read_text(encoding="utf-8")
    assert set(re.findall(r"https?://[^\"' ]+", text)) == {"http://www.w3.org/2000/svg"}
    assert not any(markup in text for markup in MARKUP)


def test_a_trace_survives_a_checkpoint_and_a_repeated_epoch(run):
    stream, trace = io.BytesIO(), PathTrace(run["data"])
    torch.save(run["trace"].state_dict(), stream)
    trace.load_state_dict(torch.load(io.BytesIO(stream.getvalue()), weights_only=True))
    trace.record(0.0, run["fits"][0.0].model.coefficients(), *run["trace"].rows[-1][1:])
    assert trace.rows == run["trace"].rows
    np.testing.assert_array_equal(trace.frames, run["trace"].frames)


def test_verdict_baselines_and_coverage(page, run):
    assert "One model for all nodes is as good" in page.inner_text("#verdict")
    assert numbers(page.locator("#baselines td:nth-child(3)").all_inner_texts()) == [
        1,
        1.004,
        1.25,
        2,
    ]
    assert (
        page.inner_text("#coverage") == f"{run['answers'].metrics()['coverage_by_horizon'][0]:.1%}"
    )
    assert page.locator("#horizon-coverage circle").count() == 4


def test_the_slider_shows_any_coefficient_at_each_lam(page, run):
    page.select_option("#layer", label="dust ← <b>wind</b>[t-2]")
    assert page.inner_text("#lam-value") == "λ = 0.300 (selected)"
    for position, lam in enumerate(sorted(LAMS)):
        page.fill("#lam", str(position))
        shown = numbers(page.locator("#map .node title").all_text_contents())
        np.testing.assert_allclose(shown, run["fits"][lam].model.A[:, 0, 3].detach(), atol=0.006)
        colours = page.eval_on_selector_all("#map .node", "all => all.map(n => n.style.fill)")
        assert (len(set(colours)) == 1) == (lam == 100 or np.ptp(shown) == 0)
    page.click("#lam-reset")
    assert page.input_value("#lam") == "2"
    page.click("#curve > svg", position={"x": 60, "y": 50})
    assert page.inner_text("#lam-value") == "λ = 0.00"


def test_a_click_shows_that_nodes_forecast(page, run):
    page.select_option("#variable", index=1)
    page.locator("#map .node").nth(6).click()
    assert page.inner_text("#node-name") == "g"
    expected = run["answers"].forecaster.predict(steps=4).query("node == 'g'")[1::2]
    cells = np.reshape(page.locator("#forecast-rows td").all_inner_texts(), (4, 4))
    assert list(cells[:, 0]) == list(expected.time.astype(str))
    shown = np.reshape(numbers(cells[:, 1:].ravel()), (4, 3))
    np.testing.assert_allclose(shown, expected[["mean", "lower", "upper"]], atol=0.51)


def test_regimes_are_drawn(page, run):
    regimes = run["answers"].regimes
    titles = page.locator("#regime-map .node title").all_text_contents()
    assert [int(title.split()[-1]) for title in titles] == list(regimes.labels + 1)
    firm, weak = (page.get_attribute(f"#regime-map .{k}", "d").count("M") for k in ("firm", "weak"))
    assert firm == (regimes.stability == 1).sum() >= 3 and firm + weak == len(regimes.jump)


def test_names_with_markup_stay_text(page):
    for node, name in enumerate(MARKUP):
        page.select_option("#picker", index=node)
        assert page.text_content("#node-name") == name
    assert page.text_content("h1") == MARKUP[0]
    assert MARKUP[1] in page.text_content("#data") and MARKUP[1] in page.text_content("#warnings")
    assert page.evaluate("[window.ran, document.images.length, document.scripts.length]") == [
        None,
        0,
        2,
    ]


def test_it_fits_a_phone(browser, run):
    with opened(browser, run["path"], width=390) as page:
        assert page.evaluate("document.documentElement.scrollWidth") <= 390


def test_no_path_no_coordinates_no_test_and_an_unstable_node(browser, tmp_path):
    data = tvlds.simulate("star", 5, 12)
    data.pos = None
    model = tvlds.GraphLDS(5, 2, data.edge_index)
    model.A.data[0] = 1e9 * torch.eye(2)
    answers = answer(Forecaster.from_fit(model, data, Recipe(0.1, "neural")), data, steps=40)
    write_report(answers, data, tmp_path / "report.html")
    with opened(browser, tmp_path / "report.html") as page:
        assert page.locator("#map .node").count() == 5 and page.is_hidden("#path")
        assert "no validation curve" in page.inner_text("#accuracy")
        assert "placed by their edges" in page.inner_text("#map-note")
        assert "unstable" in page.inner_text("#node-facts")


def test_a_model_beside_the_path_gets_its_own_layers(browser, run, tmp_path):
    data = run["data"]
    other = fitted(data, 100, lags=1, bias=True, penalty="laplacian")
    answers = answer(other, data, replicates=0)
    write_report(answers, data, tmp_path / "report.html", trace=run["trace"])
    with opened(browser, tmp_path / "report.html") as page:
        groups = page.eval_on_selector_all(
            "#layer optgroup", "all => all.map(g => g.children.length)"
        )
        assert groups == [6, 8, 4, 2] and "beside this model" in page.inner_text("#lam-value")
        assert int(page.input_value("#layer")) < 6
        page.fill("#lam", "0")
        assert 6 <= int(page.input_value("#layer")) < 14 and "λ =" in page.inner_text("#lam-value")
        page.select_option("#layer", "0")
        page.click("#curve > svg")
        assert page.is_visible("#path") and 6 <= int(page.input_value("#layer")) < 14


def test_a_large_network_is_sampled_and_says_so(browser, tmp_path, monkeypatch):
    monkeypatch.setattr("tvlds.report.payload.node_limit", lambda dim: 100)
    data = tvlds.simulate("grid", 900, 8)
    model = tvlds.GraphLDS(900, 2, data.edge_index)
    model.set_coefficients(data.A)
    answers = answer(Forecaster.from_fit(model, data, Recipe(0.1)), data, replicates=0)
    write_report(answers, data, tmp_path / "report.html")
    with opened(browser, tmp_path / "report.html") as page:
        assert "100 of 900 nodes" in page.inner_text("#map-note")
        titles = page.locator("#map rect.node title").all_text_contents()
        nodes = [int(title.split(":")[0]) for title in titles]
        np.testing.assert_allclose(numbers(titles), data.A[nodes, 0, 0], atol=0.006)
        assert len(nodes) == 100
