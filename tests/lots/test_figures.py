"""A lot in a notebook, on slides and in a script."""

import json
import pickle
from pathlib import Path


def test_a_lot_shows_itself(run, folder):
    lot = pickle.loads(pickle.dumps(run(folder)))
    assert repr(lot).startswith("<Lot: fits PASSED, 10 of 10 groups passed")
    assert "MUBO" in lot._repr_html_() and lot.plot("Curves")[0].axes[0].lines


def test_its_maps_and_histograms_are_files_and_its_table_is_json(cli, folder):
    options = ["-j", 1, "--no-report", "--spec", "MUBO=1m..100m", "--figures", "svg", "--json"]
    found = json.loads(cli("lot", "rbody", folder, "-o", "out", *options).stdout)
    assert found["passed"] and len(found["table"]) == 10 and found["yields"]
    names = " ".join(path.name for path in Path("out/figures").iterdir())
    for kind in ("curves", "wafer-map", "pass-and-fail", "distribution", "correlation-matrix"):
        assert kind in names
    unnumbered = [name.partition("-")[2] for name in names.split()]
    assert len(set(unnumbered)) == len(unnumbered) and "curves_rb-vs-vg_w-" in names
    assert set(found["corners"]["low"]) == {"block", "type", "parameters", "quality"}
