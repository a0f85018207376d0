"""The choice of k, and fits that are used later."""

import csv
import io
import os
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import exact
import jeffreys
from support import all_pairs, close, documents, same

X, _ = documents(90, 12, topics=4, length=300)
FRAME = pd.DataFrame(X, [f"r{i}" for i in range(90)], [f"w{i}" for i in range(12)])


@pytest.fixture
def run(main, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    FRAME.to_csv("rows.csv")

    def run(command, status=0):
        try:
            assert main(command.split()) == status
        except SystemExit as exit:
            assert exit.code == status  # noqa: PT017
        out, err = capsys.readouterr()
        return list(csv.reader(io.StringIO(out))), err

    return run


def labels(table):
    return [int(row[1]) for row in table[1:]]


def test_a_background_goes_to_the_centroid_the_fit_and_its_model(run):
    flags, options = "--smoothing 0.5 --background mean", {"smoothing": 0.5, "background": "mean"}
    table, notes = run(f"centroid rows.csv {flags}")
    close([float(row[1]) for row in table[1:]], jeffreys.frequency_centroid(X, **options))
    assert "smoothing 0.5 over the background" in notes
    fitted, _ = run(f"cluster rows.csv -k 3:5 --seed 0 --model m.npz {flags}")
    close(jeffreys.load("m.npz").background, jeffreys.kmeans(X, 2, **options).background)
    same(labels(run("predict rows.csv --model m.npz")[0]), labels(fitted))


def test_the_short_spellings(run):
    for command in "centroid", "cluster -k 3":
        short = run(f"{command} rows.csv --metric js --threads -1")
        assert short[0] == run(f"{command} rows.csv --metric jensen-shannon")[0]
        assert "smoothing 0, " in short[1]


@pytest.mark.parametrize("metric", ["kl", "jensen-shannon", "hellinger", "chi-squared"])
def test_a_metric_goes_to_the_centroid_the_fit_and_its_model(run, metric):
    y = jeffreys.smooth(X, smoothing="auto" if metric == "kl" else 0)
    table, notes = run(f"centroid rows.csv --metric {metric} --plot c.svg")
    expected = exact.CENTROIDS[metric](jeffreys.smooth(X))
    close([float(row[1]) for row in table[1:]], expected)
    assert f"pseudocount 0, {metric}" in notes
    assert "Jeffreys" not in Path("c.svg").read_text()
    fitted, notes = run(f"cluster rows.csv -k 3:5 --model m.npz --metric {metric}")
    assert "silhouettes under J" in notes
    same(labels(fitted), jeffreys.kmeans(X, 4, metric=metric, random_state=0).labels)
    direct = all_pairs(y, jeffreys.load("m.npz").centers, metric)
    close([float(row[2]) for row in fitted[1:]], direct.min(axis=1))
    assert run("predict rows.csv --model m.npz")[0] == fitted
    for command in "cluster -k 2 --positive", "centroid --method normalized":
        assert "are for Jeffreys centroids" in run(f"{command} rows.csv --metric {metric}", 2)[1]


@pytest.mark.parametrize("flag", ["", "--positive"])
def test_a_range_keeps_the_best_silhouette(run, flag):
    table, notes = run(f"cluster rows.csv -k 2:6 --plot k.svg --model m.npz {flag}")
    scores = {}
    for k in range(2, 7):
        result = jeffreys.kmeans(X, k, centroid=flag[2:] or "frequency", random_state=0)
        scores[k] = jeffreys.silhouette_score(X, result.labels, normalize=not flag)
        assert re.search(f"\n{k} +{result.inertia:.6g} +{scores[k]:.4f}", notes)
    best = max(scores, key=scores.get)
    assert best == 4 == len(jeffreys.load("m.npz").centers)
    assert table == run(f"cluster rows.csv -k {best} {flag}")[0]
    assert all(word in Path("k.svg").read_text() for word in ("Loss", "Silhouette", "Cluster 3"))


@pytest.mark.parametrize(
    ("k", "message"),
    [
        ("0:4", "positive"),
        ("5:3", "must rise"),
        ("2:", "such as 2:12"),
        ("2:90", "only 90 histograms"),
    ],
)
def test_bad_ranges(run, k, message):
    assert message in run(f"cluster rows.csv -k {k}", 2)[1]


def test_a_range_on_rows_that_are_all_alike(run):
    np.save("alike.npy", np.ones((9, 3)))
    assert labels(run("cluster alike.npy -k 2:3")[0]) == [0] * 9


@pytest.mark.parametrize("flags", ["", "--positive --pseudocount 1", "--smoothing 0.4"])
def test_predict_repeats_the_fit(run, flags):
    table, _ = run(f"cluster rows.csv -k 4 --model m.npz {flags}")
    assert run("predict rows.csv --model m.npz")[0] == table
    FRAME.iloc[:5, ::-1].to_csv("turned.csv")
    assert run("predict turned.csv --model m.npz")[0] == table[:6]
    np.save("plain.npy", X)
    same(labels(run("predict plain.npy --model m.npz")[0]), labels(table))
    same(jeffreys.load("m.npz").predict(FRAME.iloc[:, ::-1]), labels(table))


def test_a_model_from_python_with_numbers_for_names(run):
    frame = FRAME.set_axis(range(12, 0, -1), axis=1) + 1
    (result := jeffreys.kmeans(frame, 4, random_state=0)).save("m.npz")
    (frame - 1).sort_index(axis=1).to_csv("new.csv")
    same(labels(run("predict new.csv --model m.npz --header")[0]), result.predict(frame - 1))


def test_other_bins_stop_it(run):
    run("cluster rows.csv -k 4 --model m.npz")
    FRAME.assign(more=3).to_csv("more.csv")
    assert "the model lacks 'more'" in run("predict more.csv --model m.npz", 2)[1]
    run("predict more.csv --model m.npz --ignore-column more")
    FRAME.assign(more=3).T.to_csv("more.csv")
    assert "the model lacks 'more'" in run("predict more.csv --model m.npz --transpose", 2)[1]
    run("predict more.csv --model m.npz --transpose --ignore-row more")
    FRAME.iloc[:, 1:].to_csv("less.csv")
    assert "it lacks 'w0'" in run("predict less.csv --model m.npz", 2)[1]
    np.save("less.npy", X[:, 1:])
    assert "11 bins and the fit has 12" in run("predict less.npy --model m.npz", 2)[1]


@pytest.mark.parametrize("first", [0, 1])
def test_files_that_list_only_the_bins_that_they_use(run, first):
    Path("old.svm").write_text(f"0 {first}:9 2:1\n0 2:1 3:9\n0 2:8 3:1\n")
    Path("new.svm").write_text("0 2:8 3:1 7:5\n")
    Path("long.csv").write_text("id,bin,n\na,3,1\na,2,8\n")
    table, _ = run("cluster old.svm -k 3 --model m.npz")
    got, notes = run("predict new.svm --model m.npz")
    assert "left out 1 bin that the model lacks: '7'" in notes
    assert got[1][1] == table[3][1]
    close(float(got[1][2]) + 1, 1.0)
    if first:
        assert run("predict long.csv --long id,bin,n --model m.npz")[0][1][1:] == got[1][1:]
    Path("new.svm").write_text("0 8:1 9:1\n")
    assert "the model has none of the" in run("predict new.svm --model m.npz", 2)[1]


def test_bad_models_and_outputs(run):
    assert "not a jeffreys model file" in run("predict rows.csv --model rows.csv", 2)[1]
    assert "No such file or directory: 'm.npz'" in run("predict rows.csv --model m.npz", 2)[1]
    run("cluster rows.csv -k 400 --model m.npz", 2)
    assert [path.name for path in Path().iterdir()] == ["rows.csv"]
    run("cluster rows.csv -k 4 --model m.npz")
    assert "also an input" in run("predict rows.csv --model m.npz -o m.npz", 2)[1]


def test_odd_names_are_safe_and_read_back(run):
    bins, rows = ["-ve", " padded ", "=x"], ["a\r=1+1", "b", "c"]
    pd.DataFrame([[9, 1, 2], [1, 7, 3], [2, 8, 2]], rows, bins).to_parquet("odd.parquet")
    run("cluster odd.parquet -k 2 --centers c.csv --model m.npz -o out.csv")
    assert Path("out.csv").read_bytes().split(b"\n")[1].startswith(b'"a\r=1+1",')
    table, _ = run("predict c.csv --model m.npz")
    assert labels(table) == [0, 1]
    assert max(float(row[2]) for row in table[1:]) < 1e-25


def test_a_range_on_noise_keeps_one_cluster(run, rng):
    np.save("noise.npy", rng.multinomial(np.repeat([100, 10_000], 150), np.full(20, 0.05)))
    table, notes = run("cluster noise.npy -k 2:4")
    assert max(labels(table)) == 0
    assert "kept k=1, as the rows differ no more than counts" in notes
    assert "warning" not in notes
    assert run("cluster rows.csv -k 1:6")[0] == run("cluster rows.csv -k 4")[0]
    assert "one histogram" not in run("cluster rows.csv -k 2:6")[1]
    np.save("shares.npy", X / 7)
    assert "k=1 could not be tested" in run("cluster shares.npy -k 1:4")[1]


def test_a_near_tie_is_reported(run, rng):
    shares = np.array([[80, 10, 10], [10, 80, 10], [10, 10, 80], [10, 15, 75]]) / 100
    np.save("tie.npy", rng.multinomial(20_000, shares[np.arange(200) % 4]))
    assert "k=3, in a near tie with k=4" in run("cluster tie.npy -k 2:5")[1]
    assert "the largest k tried" in run("cluster tie.npy -k 2:3")[1]


def test_the_summary_is_python_s_and_the_centers_name_it(run):
    (frame := FRAME.rename(columns={"w0": "=w0"})).to_csv("rows.csv")
    table, notes = run("cluster rows.csv -k 4 --centers c.csv --model m.npz --summary s.csv")
    assert all(word in notes for word in ("c.csv are smoothed", "--summary"))
    expected = jeffreys.summarize(frame, labels(table)).to_frame().replace("=w0", "'=w0")
    pd.testing.assert_frame_equal(pd.read_csv("s.csv"), expected, rtol=1e-13)
    assert "are smoothed" not in run("cluster rows.csv -k 4 --centers c.csv --metric js")[1]
    frame[np.array(labels(table)) == 3].to_csv("some.csv")
    assert "warning" not in run("predict some.csv --model m.npz --summary s.csv")[1]
    assert {*pd.read_csv("s.csv")["cluster"]} == {3}


def test_weights_and_the_start_reach_the_fit(run):
    totals = X.sum(axis=1)
    run("cluster rows.csv -k 6 --weights totals --init annealed --background mean --model m.npz")
    expected = jeffreys.kmeans(X, 6, totals, init="annealed", background="mean", random_state=0)
    close(jeffreys.load("m.npz").centers, expected.centers)
    table, _ = run("centroid rows.csv --weights totals")
    close([float(row[1]) for row in table[1:]], jeffreys.centroid(X, totals, smoothing="auto"))


def test_unknown_bins_are_dropped_as_the_error_advises(run):
    run("cluster rows.csv -k 4 --model m.npz")
    (new := FRAME.iloc[:, :1:-1].assign(more=30)).iloc[0, :-1] = 0
    new.to_csv("new.csv")
    assert "pass --unknown-bins drop" in run("predict new.csv --model m.npz", 2)[1]
    table, notes = run("predict new.csv --model m.npz --unknown-bins drop")
    expected = jeffreys.load("m.npz").predict(new.reindex(columns=FRAME.columns, fill_value=0))
    same(labels(table), expected)
    assert all(
        part in notes for part in ("lacks as 0: 'w0', 'w1'", "lacks: 'more'", "no counts: 'r0'")
    )
    Path("long.csv").write_text("id,bin,n\nx,w1,3\nx,more,1")
    command = "predict long.csv --long id,bin,n --model m.npz --unknown-bins"
    assert "pass --unknown-bins drop" in run(f"{command} error", 2)[1]
    assert len(run(f"{command} drop")[0]) == 2


def test_the_table_of_clusters_follows_a_fit(run):
    _, notes = run("cluster rows.csv -k 4")
    expected = repr(jeffreys.kmeans(FRAME, 4, random_state=0)).removeprefix("KMeansResult: ")
    assert expected in notes


def test_svmlight_bins_that_may_count_from_zero(run):
    jeffreys.kmeans([[9, 1, 1], [1, 9, 1], [1, 1, 9]], 3, init=np.eye(3) + 0.1).save("m.npz")
    Path("new.svm").write_text("0 1:9 2:1\n")
    assert "pass --first-bin 0" in run("predict new.svm --model m.npz", 2)[1]
    assert labels(run("predict new.svm --model m.npz --first-bin 0")[0]) == [1]
    assert labels(run("predict new.svm --model m.npz --first-bin 1")[0]) == [0]
    Path("new.svm").write_text("0 1:1 3:9\n")
    assert labels(run("predict new.svm --model m.npz")[0]) == [2]


def test_a_model_alone(run):
    assert run(f"cluster rows.csv -k 4 --model m.npz -o {os.devnull}")[0] == []
    same(jeffreys.load("m.npz").labels, labels(run("cluster rows.csv -k 4")[0]))
