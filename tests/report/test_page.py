"""The report in a real browser. Any script error or outside request fails the test."""

import io
import os
import re
import shutil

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


@pytest.fixture(scope="module")
def tab(browser):
    """One tab for all reports, since opening a tab takes longer than loading one."""
    page = browser.new_page(viewport={"width": 1280, "height": 900}, offline=True)
    page.set_default_timeout(120_000)
    return page


@pytest.fixture
def visit(tab):
    """Opens a report, and at the end checks that it raised no error and asked for nothing."""
    problems = []
    listeners = {
        "pageerror": lambda error: problems.append(error),
        "console": lambda message: problems.append(message.text),
        "request": lambda asked: asked.is_navigation_request() or problems.append(asked.url),
    }
    for event, listener in listeners.items():
        tab.on(event, listener)

    def visit(path):
        if tab.url != path.as_uri():
            tab.goto(path.as_uri())
        return tab

    yield visit
    assert tab.url.startswith("file:")
    for event, listener in listeners.items():
        tab.remove_listener(event, listener)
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


@pytest.fixture
def page(visit, run):
    return visit(run["path"])


def numbers(texts):
    return [float(text.split(": ")[-1].replace("−", "-").replace(",", "")) for text in texts]


def width_on_a_phone(page):
    page.set_viewport_size({"width": 390, "height": 900})
    width = page.evaluate("document.documentElement.scrollWidth")
    page.set_viewport_size({"width": 1280, "height": 900})
    return width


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


def test_it_fits_a_phone(page):
    assert width_on_a_phone(page) <= 390


def test_no_path_no_coordinates_no_test_and_an_unstable_node(visit, tmp_path):
    data = tvlds.simulate("star", 5, 12)
    data.pos = None
    model = tvlds.GraphLDS(5, 2, data.edge_index)
    model.A.data[0] = 1e9 * torch.eye(2)
    answers = answer(Forecaster.from_fit(model, data, Recipe(0.1, "neural")), data, steps=40)
    write_report(answers, data, tmp_path / "report.html")
    page = visit(tmp_path / "report.html")
    assert page.locator("#map .node").count() == 5 and page.is_hidden("#path")
    assert "no validation curve" in page.inner_text("#accuracy")
    assert "placed by their edges" in page.inner_text("#map-note")
    assert "unstable" in page.inner_text("#node-facts")


def test_a_model_beside_the_path_gets_its_own_layers(visit, run, tmp_path):
    data = run["data"]
    other = fitted(data, 100, lags=1, bias=True, penalty="laplacian")
    answers = answer(other, data, replicates=0)
    write_report(answers, data, tmp_path / "report.html", trace=run["trace"])
    page = visit(tmp_path / "report.html")
    groups = page.eval_on_selector_all("#layer optgroup", "all => all.map(g => g.children.length)")
    assert groups == [6, 8, 4, 2] and "beside this model" in page.inner_text("#lam-value")
    assert int(page.input_value("#layer")) < 6
    page.fill("#lam", "0")
    assert 6 <= int(page.input_value("#layer")) < 14 and "λ =" in page.inner_text("#lam-value")
    page.select_option("#layer", "0")
    page.click("#curve > svg")
    assert page.is_visible("#path") and 6 <= int(page.input_value("#layer")) < 14


def test_a_large_network_is_sampled_and_says_so(visit, tmp_path, monkeypatch):
    monkeypatch.setattr("tvlds.report.payload.node_limit", lambda dim: 100)
    data = tvlds.simulate("grid", 900, 8)
    model = tvlds.GraphLDS(900, 2, data.edge_index)
    model.set_coefficients(data.A)
    answers = answer(Forecaster.from_fit(model, data, Recipe(0.1)), data, replicates=0)
    write_report(answers, data, tmp_path / "report.html")
    page = visit(tmp_path / "report.html")
    assert "100 of 900 nodes" in page.inner_text("#map-note")
    titles = page.locator("#map rect.node title").all_text_contents()
    nodes = [int(title.split(":")[0]) for title in titles]
    np.testing.assert_allclose(numbers(titles), data.A[nodes, 0, 0], atol=0.006)
    assert len(nodes) == 100


@pytest.fixture(scope="module")
def seasonal(tmp_path_factory):
    """The default forecaster on named squares, whose week peaks on Sunday in the west only."""
    data = stations(140)
    sunday = torch.tensor(data.times.day_of_week == 6)
    data.x[data.pos[:, 0] < 10, :, 0] += 30 * sunday
    data.node_names = [*MARKUP, "", *"efghijkl"]
    square = np.array([[-0.5, -0.5], [0.5, -0.5], [0.5, 0.5], [-0.5, 0.5], [-0.5, -0.5]])
    data.outlines = [[square + centre] for centre in data.pos.numpy()]
    answers = answer(Forecaster.fit(data, steps=3, season=7), data, steps=3, replicates=20)
    errors = {"auto": [1, 3, 8], "tv": [2, 2, 2], "persistence": [4, 4, 4]}
    path = tmp_path_factory.mktemp("seasonal") / "report.html"
    write_report(
        answers,
        data,
        path,
        test_mse={name: each[0] for name, each in errors.items()},
        test_mse_by_horizon=errors,
        alerts=[MARKUP[1]],
    )
    return answers, path


def test_alerts_come_first_and_every_horizon_is_scored(visit, seasonal):
    page = visit(seasonal[1])
    assert page.text_content("main > :first-child").strip() == MARKUP[1]
    assert "100.0% above that of total variation" in page.inner_text("#verdict")
    best = page.locator("#horizon-table .best").all_inner_texts()
    assert numbers(best) == [2, 1, 2, 2]
    assert page.locator("#horizon-ratios circle").count() == 6
    assert width_on_a_phone(page) <= 390


def test_areas_are_drawn_with_their_names_and_forecasts(visit, seasonal):
    page = visit(seasonal[1])
    titles = page.locator("#map path.node title").all_text_contents()
    assert titles[0].startswith(f"{MARKUP[0]} (S00): ") and titles[3].startswith("S03: ")
    np.testing.assert_allclose(numbers(titles), seasonal[0].bands[0, :, 0, 0], atol=0.06)
    first, east, north = (page.locator("#map .node").nth(n).bounding_box() for n in (0, 1, 4))
    assert east["x"] == pytest.approx(first["x"] + first["width"], abs=1.5)
    assert first["y"] == pytest.approx(north["y"] + north["height"], abs=1.5)
    page.locator("#map .node").nth(1).click()
    assert page.text_content("#node-name") == f"{MARKUP[1]} (S01)"
    assert page.evaluate("[window.ran, document.images.length]") == [None, 0]


def test_the_seasonal_shape_is_shown_apart_from_the_dynamics(visit, seasonal):
    page = visit(seasonal[1])
    page.select_option("#picker", index=0)
    heights = page.eval_on_selector_all(
        "#season-shape .main circle", "all => all.map(dot => dot.cy.baseVal.value)"
    )
    shape = seasonal[0].forecaster.seasonal_shape().query("node == 'S00' and variable == 'dust'")
    assert np.corrcoef(heights, shape["effect"])[0, 1] == pytest.approx(-1)
    groups = page.locator("#seasonal-regime-map .node title").all_text_contents()
    west = [title.split()[-1] == groups[0].split()[-1] for title in groups]
    assert west == [True, True, False, False] * 3
    shares = page.locator("#contributions table").first.locator("td:nth-child(2)").all_inner_texts()
    assert sum(float(share.rstrip("%")) for share in shares) == pytest.approx(100, abs=3)


def test_horizons_that_disagree_are_refused(run, tmp_path):
    with pytest.raises(ValueError, match="same horizons"):
        errors = {"tv": [1, 2], "pooled": [1]}
        write_report(run["answers"], run["data"], tmp_path / "a.html", test_mse_by_horizon=errors)
    assert not list(tmp_path.iterdir())
