import doctest
import inspect
import json
import re
import shutil
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from matplotlib.figure import Figure
from PIL import Image

import slotpack
from slotpack import figures
from slotpack.testbed.cli.main import main
from slotpack.testbed.reports.plot import series_style

RELEASED = Path(__file__).parents[2] / "released/files"
NAMES = ["=$\\no{$<&", "_会议"]


@pytest.fixture
def odd_names(write):
    links = [f"{{name={json.dumps(name)}, tx='$t{n}$', rx='r{n}', target=1}}" for n, name in enumerate(NAMES)]
    places = "{'$t0$'=[0, 0], r0=[2, 0], '$t1$'=[0, 10], r1=[4, 10]}"
    return write(f"link = [{', '.join(links)}]\nmac.slots = 3\nchannel = {{positions = {places}, loss_at_1m_db = 40}}")


def call(*arguments):
    outcome = CliRunner().invoke(main, [*map(str, arguments), "--json"], catch_exceptions=False)
    return json.loads(outcome.stdout)


def texts_of(svg):
    return [text.text for text in ElementTree.parse(svg).iter("{http://www.w3.org/2000/svg}text")]


@pytest.mark.slow
def test_each_figure_is_a_column_wide_beside_its_data_and_names_stay_text(odd_names, tmp_path):
    result = call("run", odd_names, "--backend", "ideal", "--frames", 9, "--out", tmp_path / "run", "--figures", "svg")
    folder, record = tmp_path / "run/figures", pd.read_csv(tmp_path / "run/frames.csv")
    assert len(result["figures"]) == 3 + 2 * 3 and len(list(folder.glob("*.csv"))) == len(result["figures"])
    assert {ElementTree.parse(path).getroot().get("width") for path in result["figures"]} == {"252pt"}
    assert set(NAMES) <= set(texts_of(folder / "schedule.svg")) and "$t1$" in texts_of(folder / "gains.svg")
    schedule = pd.read_csv(folder / "schedule.csv")
    assert schedule.link.unique().tolist() == [f"'{NAMES[0]}", NAMES[1]]
    assert schedule.power.tolist() == record.tail(2).filter(regex=r"^power_").values.ravel().tolist()
    rates = pd.read_csv(folder / "link-2-rate-against-target.csv").rate_bit_s_hz
    np.testing.assert_allclose(rates, record[record.link == 1].rate)
    exponent = slotpack.load_run(tmp_path / "run").scenario["channel"]["path_loss_exponent"]
    distances_m = np.array([2, np.hypot(4, 10), np.hypot(2, 10), 4])
    np.testing.assert_allclose(pd.read_csv(folder / "gains.csv").gain_db, -40 - 10 * exponent * np.log10(distances_m))


def test_files_are_as_publishers_want_them(odd_names, tmp_path, caplog):
    figure = figures.regions(odd_names)
    pdf = figures.save(figure, tmp_path / "one.pdf").read_bytes()
    assert b"/MediaBox [ 0 0 252 " in pdf and b"/Type3" not in pdf and "font lacks letters" in caplog.text
    assert Image.open(figures.save(figure, tmp_path / "one.png")).width == 3.5 * 600
    with pytest.raises(slotpack.InputError, match=r"\.pdf, \.svg or \.png"):
        figures.save(figure, tmp_path / "one.jpg")
    assert len({(str(style["linestyle"]), style["marker"]) for style in map(series_style, range(14))}) == 14


def test_given_axes_are_drawn_on_without_mathtext(odd_names, tmp_path):
    result = slotpack.run(odd_names, backend="ideal", frames=9, out=tmp_path / "run")
    figure = Figure()
    left, right = figure.subplots(1, 2)
    assert figures.schedule(result, 0, ax=left) is figure and figures.radio_map(result, ax=right) is figure
    assert left.collections[0].get_array().tolist() == slotpack.load_run(result).frames["power"][0].tolist()
    with pytest.warns(UserWarning, match="Glyph"):
        figure.savefig(tmp_path / "own.png")  # as mathtext, the first name would not parse
    for wrong, message in (
        (lambda: figures.backlog(result, NAMES[0]), "has no backlog"),
        (lambda: figures.schedule(result, 9), "frame"),
        (lambda: figures.rate(result, NAMES[0], ax=figure), "one Matplotlib Axes"),
        (lambda: figures.study(result), "study"),
        (lambda: figures.paper("figure3"), "figure-3"),
    ):
        with pytest.raises(slotpack.InputError, match=message):
            wrong()


def test_a_spike_is_marked_and_does_not_flatten_the_delivery_plot(tmp_path):
    folder = shutil.copytree(RELEASED / "packet-run", tmp_path / "run")
    record = pd.read_csv(folder / "frames.csv")
    row = record.index[record.link == 1][5]
    record["delivered_bytes"] = record.delivered_bytes.astype(float)
    record.loc[row, "delivered_bytes"] = 20e6 / 8 * record.duration_s[row]
    record.to_csv(folder / "frames.csv", index=False)
    axes = figures.delivery(folder, "b").axes[0]
    assert 600 < axes.get_ylim()[1] < 2000 and axes.get_ylabel() == "kbit/s"
    assert "up to 20,000" in [text.get_text() for text in axes.get_legend().get_texts()]


def test_a_link_out_of_sync_is_hatched_and_not_drawn_as_sending(three_links, tmp_path):
    folder = slotpack.run(three_links, backend="ideal", frames=200, out=tmp_path / "run").folder
    record = pd.read_csv(folder / "frames.csv").astype({"invalid": object})
    lost = (record.link == 0) & record.frame.between(10, 19)
    record.loc[lost, ["rate", "invalid"]] = np.nan, "out of sync"
    record.to_csv(folder / "frames.csv", index=False)
    mesh, hatch = figures.occupancy(folder, "a").axes[0].collections
    assert np.flatnonzero(mesh.get_array().mask.all(axis=0)).tolist() == list(range(10, 20))
    assert hatch.get_hatch() and hatch.get_paths()[0].get_extents().intervalx.tolist() == [10, 20]
    assert slotpack.load_run(folder).link("a")["invalid"][9:11].tolist() == ["", "out of sync"]


@pytest.mark.slow
def test_a_comparison_names_its_policies_and_is_drawn_again_from_its_folder(tmp_path):
    policies = ["aloha", "tdma"]
    result = slotpack.compare_traffic(RELEASED / "traffic.toml", policies=policies, runs=2, frames=30, out=tmp_path)
    axes = figures.study(result, "mean_backlog").axes[0]
    assert [name.get_text() for name in axes.get_yticklabels()] == ["aloha", "tdma*"]
    assert axes.lines[0].get_xdata().tolist() == [point["mean_backlog"] for point in result.points]
    assert result._repr_html_().count("<tr>") == 3
    page = (tmp_path / "report.html").read_text("utf-8")
    call("report", tmp_path, "--figures", "pdf")
    assert (tmp_path / "report.html").read_text("utf-8") == page
    over_time = pd.read_csv(tmp_path / "figures/backlog-over-time.csv").groupby("point").backlog.mean()
    assert over_time.tolist() == pytest.approx([point["mean_backlog"] for point in result.points])
    older = json.loads((tmp_path / "comparison.json").read_text())
    del older["curves"]
    (tmp_path / "comparison.json").write_text(json.dumps(older))
    assert Path(call("report", tmp_path)["report"]).parent.name == "report-2"
    assert (tmp_path / "report.html").read_text("utf-8") == page
    (tmp_path / "comparison.json").write_text('{"version": 1, "points": [{"stable_runs": 1}]}')
    outcome = CliRunner().invoke(main, ["report", str(tmp_path)])
    assert outcome.exit_code == 2 and "not the whole result of a study" in outcome.stderr


def test_figures_need_a_folder(three_links):
    outcome = CliRunner().invoke(main, ["sweep", str(three_links), "--figures", "pdf"])
    assert outcome.exit_code == 2 and "--out" in outcome.stderr


def test_a_plan_s_page_explains_why_a2_holds_though_no_delta_suits(three_links, tmp_path):
    plan = call("plan", three_links, "--out", tmp_path, "--time-limit", 1)
    text = " ".join(re.sub(r"<[^>]*>", "", (tmp_path / "plan.html").read_text("utf-8")).split())
    assert plan["a2"] and plan["delta_max"][1] < plan["delta_min"]
    assert "none suits" in text and "gives each link a delta that fits its own noise" in text


@pytest.mark.slow
@pytest.mark.parametrize("name", figures.__all__)
def test_every_argument_is_explained_and_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(Path(slotpack.__file__).parent / "testbed/scenario/examples", tmp_path / "in"))
    function = getattr(figures, name)
    assert all(f"    {one}: " in function.__doc__ for one in inspect.signature(function).parameters)
    examples = doctest.DocTestParser().get_doctest(inspect.getdoc(function), {"slotpack": slotpack}, name, None, 0)
    assert examples.examples and doctest.DocTestRunner().run(examples).failed == 0
