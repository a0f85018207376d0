"""--weights, from every place that it can name."""

from pathlib import Path

import anndata
import numpy as np
import pandas as pd
import pytest

from support import same

BODY, WEIGHTS = [[9, 1, 4], [3, 8, 2], [5, 5, 7]], [2, 0.5, 7]
FRAME = pd.DataFrame(BODY, list("xyz"), list("abc"))
FRAME.insert(1, "weight", WEIGHTS)
LONG = "id,w,bin,n\nx,2,a,9\ny,0.5,a,3\nx,2,b,1\nx,2,c,4\ny,0.5,b,8\ny,0.5,c,2\n"


@pytest.mark.parametrize(
    ("text", "flags", "weights"),
    [
        (FRAME.to_csv(), "--weights weight", WEIGHTS),
        (FRAME.to_csv(), "--weights 3", WEIGHTS),
        (FRAME.to_csv(), "--weights weight --columns a-c", WEIGHTS),
        (FRAME.to_csv() + "Total,17,9.5,14,13\n", "--weights weight", WEIGHTS),
        (FRAME.to_csv() + "odd,1,NA,1,1\n", "--weights weight --ignore-row odd", WEIGHTS),
        (FRAME.to_csv(header=False, index=False), "--weights 2", WEIGHTS),
        (FRAME.T.to_csv(), "--weights weight --transpose", WEIGHTS),
        (FRAME.T.assign(Total=FRAME.sum()).to_csv(), "--weights 2 --transpose", WEIGHTS),
        ("id,a,b,c,depth\nx,9,1,4,14\ny,3,8,2,13\nz,5,5,7,17", "--weights depth", [14, 13, 17]),
        (LONG + "z,7,a,5\nz,7,b,5\nz,7,c,7", "--long id,bin,n --weights w", WEIGHTS),
    ],
)
def test_the_weights_of_a_table_are_no_bin(read, text, flags, weights):
    found = read(text, *flags.split())
    same(getattr(found.values, "toarray", lambda: found.values)(), BODY)
    same(found.weights, weights)


def test_other_formats_and_several_files(read, notes):
    FRAME.to_parquet("rows.parquet")
    FRAME.to_excel("rows.xlsx")
    obs = FRAME[["weight"]].assign(kind=list("ppq"), gaps=[1, np.nan, 1])
    anndata.AnnData(np.array(BODY), obs, pd.DataFrame(index=list("abc"))).write_h5ad("rows.h5ad")
    found = read(Path("rows.parquet"), "rows.xlsx", "rows.h5ad", "--weights", "weight")
    same(found.values, BODY * 3)
    same(found.weights, WEIGHTS * 3)
    for name, message in [
        ("kind", "no column of numbers"),
        ("x", "its columns are 'weight'"),
        ("gaps", "That row is 'y'"),
    ]:
        assert message in notes(Path("rows.h5ad"), "--weights", name, status=2)
    np.save("rows.npy", BODY)
    assert "Pass --weights totals" in notes(Path("rows.npy"), "--weights", "weight", status=2)
    assert read(Path("rows.npy"), "--weights", "totals").weights == "totals"


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        (FRAME.to_csv(), "--weights mass", "--weights: it has no column 'mass'"),
        (FRAME.to_csv(), "--weights a,b", "one column that has no other use"),
        (FRAME.to_csv(), "--weights a --id a", "one column that has no other use"),
        (FRAME.T.to_csv(), "--weights x --transpose", "it names a row, and 'x' is not one"),
        (FRAME.assign(weight=0).to_csv(), "--weights weight", "must not all be zero"),
        (FRAME.assign(weight=[1, -1, 1]).to_csv(), "--weights weight", "line 3, column 3"),
        (FRAME.assign(weight=[1, "two", 1]).to_csv(), "--weights weight", "'two'"),
        (LONG + "x,3,d,1", "--long id,bin,n --weights w", "the lines of 'x' differ"),
    ],
)
def test_bad_weights(notes, text, flags, message):
    assert message in notes(text, *flags.split(), status=2)
