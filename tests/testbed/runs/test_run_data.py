import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import slotpack

RELEASED = Path(__file__).parents[2] / "released/files"


@pytest.mark.parametrize("name", ["stepped-run", "packet-run", "traffic-run"])
def test_every_column_of_a_released_record_is_in_the_arrays_and_tables(name):
    run, record = slotpack.load_run(RELEASED / name), pd.read_csv(RELEASED / name / "frames.csv")
    told = json.loads((RELEASED / name / "run.json").read_text())["result"]
    assert run.links == [link["name"] for link in told["links"]] and run.result.frames == told["frames"]
    by_link, by_slot, labelled = run.to_pandas(), run.to_pandas(slots=True), run.to_xarray()
    assert by_link.link.tolist() == [run.links[place] for place in record.link]
    for column in record.columns.drop(["link", "invalid"]):
        stem, _, slot = column.rpartition("_")
        ours = by_slot[by_slot.slot == int(slot)][stem] if slot.isdigit() else by_link[column]
        np.testing.assert_allclose(ours.astype(float), record[column], rtol=1e-9, err_msg=column)
    second = record[record.link == 1]
    np.testing.assert_array_equal(labelled.power.sel(link=run.links[1], slot=2), second.power_2)
    np.testing.assert_allclose(run.link(run.links[1])["rate"], second.rate)


def test_what_is_missing_is_named(three_links, monkeypatch):
    run = slotpack.load_run(RELEASED / "stepped-run/run.json")
    with pytest.raises(slotpack.InputError, match="no link is named 'aa'"):
        run.link("aa")
    with pytest.raises(slotpack.InputError, match="not recorded"):
        slotpack.load_run(slotpack.run(three_links, backend="ideal", frames=2))
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(slotpack.InputError, match="pip install pandas"):
        run.to_pandas()


def test_results_are_tables_in_jupyter_and_names_stay_text(write, three_links_text):
    path = write(three_links_text.replace('"a"', '"<u>$a$"'))
    result = slotpack.run(path, backend="ideal")
    shown = result._repr_html_()
    assert "<td>&lt;u&gt;$a$</td>" in shown and "mathjax_ignore" in shown and "not a hardware result" in shown
    assert shown.count("<tr>") == 4 and f"<td>{result.links[2].mean_rate:.3f}</td>" in shown
    assert "<td>feasible</td><td>yes</td>" in slotpack.plan(path, time_limit_s=1)._repr_html_()
    calibration = slotpack.load_calibration(RELEASED / "lab")
    assert f"{calibration.gain_db['t1']['r1']:.1f}" in calibration._repr_html_()
