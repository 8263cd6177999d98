import json

from support import FLAGS, SITE, cli, saved, simulate

from edge_pv import load_bundle

FAST = "--size", 12, "--population", 3, "--generations", 2


def test_backtest_gives_a_table_json_and_a_page(tmp_path):
    file, scores, page = (
        saved(simulate(25), tmp_path / "h.csv"),
        tmp_path / "s.json",
        tmp_path / "r.html",
    )
    text = cli("backtest", file, *FLAGS, *FAST, "--folds", 2, "--json", scores, "--report", page)
    result = json.loads(scores.read_text())
    near, far = result["by_horizon"][0], result["by_horizon"][-1]
    assert (near["minutes"], far["minutes"], len(result["origins"])) == (15, 240, 2)
    assert near["mae_kw"] < near["rmse_kw"] < far["rmse_kw"] < far["max_error_kw"]
    assert 0.6 < near["coverage"] < 0.95
    assert sum(s["count"] for s in result["by_weather"]) == sum(
        s["count"] for s in result["by_horizon"]
    )
    assert f"{100 * near['rmse_kw'] / SITE.capacity_kw:.2f}" in text
    assert page.read_text().count('src="data:image/png') == page.read_text().count("src=") == 2


def test_compare_ranks_and_keeps(tmp_path):
    file, out, page = (
        saved(simulate(14), tmp_path / "h.csv"),
        tmp_path / "a.epv",
        tmp_path / "r.html",
    )
    text = cli("compare", file, *FLAGS, "--method", "vmd-cnn-kelm", "--keep", out, "--report", page)
    assert text.index("vmd-cnn-kelm") < text.index("last value")
    assert load_bundle(out).manifest.method == "vmd-cnn-kelm"
    assert "river SNARIMAX" in text and "river Holt-Winters" in text
    assert "clear-sky persistence" in page.read_text()
    assert "use one of" in cli("compare", file, *FLAGS, "--method", "lstm", fails=True)
    assert "needs 7" in cli("compare", file, *FLAGS, "--from", "2024-04-04", fails=True)


def test_tomorrow_s_energy_is_scored(tmp_path):
    file, scores = saved(simulate(12, step_s=3600), tmp_path / "a.csv"), tmp_path / "scores.json"
    output = cli("backtest", file, *FLAGS, "--starter", "--from", "2024-04-05", "--json", scores)
    tomorrow = json.loads(scores.read_text())["tomorrow"]
    assert (tomorrow["days"], "Tomorrow's energy" in output) == (6, True)
    assert abs(tomorrow["bias"]) <= tomorrow["error"] < 1
