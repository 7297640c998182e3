import time

import pandas as pd
import pytest

import slotpack

WRAPPED_NUMBERS = """[...document.querySelectorAll('td:not(.name, .words)')].filter(cell => {
  const range = document.createRange();
  range.selectNode(cell.firstChild);
  return new Set([...range.getClientRects()].map(box => box.top)).size > 1;
}).length"""


@pytest.mark.slow
def test_the_slider_shows_the_recorded_frames_and_a_phone_wraps_no_number(write, tmp_path, browsing):
    links = [f"{{name='</script>{'x' * 9 * n}', tx='t{n}', rx='r{n}', target={n + 1}}}" for n in range(4)]
    scenario = write(f"link = [{', '.join(links)}]\nmac.slots = 16\nchannel.layout = {{kind = 'office', links = 4}}")
    folder = slotpack.run(scenario, backend="ideal", policy="ipp", frames=30, out=tmp_path / "run").folder
    record = pd.read_csv(folder / "frames.csv")
    with browsing(slotpack.write_report(folder).as_uri(), width_px=360) as evaluate:
        deadline_s = time.monotonic() + 120
        while evaluate("location.protocol + document.readyState") != "file:complete":
            assert time.monotonic() < deadline_s
            time.sleep(0.1)
        assert evaluate("[document.documentElement.scrollWidth <= innerWidth, innerWidth]") == [True, 360]
        assert evaluate(WRAPPED_NUMBERS) == 0 and evaluate("performance.getEntriesByType('resource').length") == 0
        assert evaluate("[...document.images].filter(image => image.naturalWidth).length") == 2 + 4 * 3
        for frame in (0, 7):
            evaluate(f"s = document.querySelector('input'); s.value = {frame}")
            evaluate("s.dispatchEvent(new Event('input', {bubbles: true}))")
            rows = record[record.frame == frame]
            shown = evaluate("[...document.querySelectorAll('.cells .cell')].map(cell => parseInt(cell.title))")
            assert shown == pytest.approx(100 * rows.filter(regex=r"^power_").values.ravel(), abs=1)
            outcomes = evaluate("[...document.querySelectorAll('.outcome[data-link]')].map(one => one.textContent)")
            assert outcomes == [
                f"{k.rate:.3f} / {k.target:.3f}{'met' if k.met else 'short'}" for k in rows.itertuples()
            ]
