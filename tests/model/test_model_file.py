import datetime
import os
import pickle
from decimal import Decimal
from zipfile import ZIP_DEFLATED, ZipFile
from zoneinfo import ZoneInfo

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from jeffreys import kmeans, load
from support import counts, same

X = counts(30, 3)


@pytest.fixture
def path(tmp_path):
    kmeans(X, 2, random_state=0).save(tmp_path / "model.npz")
    return tmp_path / "model.npz"


@pytest.mark.parametrize("dtype", "fd")
@pytest.mark.parametrize(
    "options", [{}, {"centroid": "positive", "pseudocount": 1}, {"smoothing": 0}]
)
def test_every_field_comes_back(path, dtype, options):
    result = kmeans((X + 1).astype(dtype), 3, random_state=0, **options)
    result.save(str(path))
    got = load(str(path))
    assert vars(got).keys() == vars(result).keys()
    same(got.codebook().transform(X + 1), result.codebook().transform(X + 1))
    for name, value in vars(result).items():
        if name.startswith("_"):
            continue
        np.testing.assert_equal(getattr(got, name), value)
        assert type(getattr(got, name)) is type(value)
    assert got.centers.dtype == dtype
    with np.load(path, allow_pickle=False) as arrays:
        same(dict(arrays)["centers"], result.centers)


@pytest.mark.parametrize(
    "columns",
    [
        ["a", "ü\0", "\ud800"],
        [7, 2**70, -1],
        [0.5, None, "0.5"],
        [b"a", Decimal("1.5"), datetime.date(2020, 1, 2)],
        [datetime.time(1), datetime.timedelta(2), datetime.datetime(2020, 1, 2, 3)],
        pd.MultiIndex.from_tuples([("a", 1), ("a", 2), ("b", 1)]),
        pd.interval_range(0, 3),
        pd.interval_range(0.0, 1.5, 3, closed="left"),
        pd.interval_range(pd.Timestamp("2020"), periods=3),
        pd.CategoricalIndex(list("xyz")),
        pd.date_range("2020", periods=3, tz="Europe/Paris"),
        pd.timedelta_range(0, periods=3, freq="7ns"),
        pd.period_range("2020", periods=3, freq="M"),
    ],
    ids=range(13),
)
def test_labels_of_bins_still_pair(path, columns):
    frame = pd.DataFrame(X, columns=pd.Index(columns, object) if type(columns) is list else columns)
    (result := kmeans(frame, 3, random_state=0)).save(path)
    assert load(path).columns == result.columns
    same(load(path).predict(frame.iloc[:, [2, 0, 1]]), result.labels)


def test_lazy_labels_are_left_out_and_the_name_is_kept(tmp_path):
    (result := kmeans(da.from_array(X, (10, 3)), 2)).save(tmp_path / "model")
    assert load(tmp_path / "model").labels is None
    same(load(tmp_path / "model").predict(X), result.labels.compute())


def test_a_failed_save_loses_nothing(path, monkeypatch):
    before, result = path.read_bytes(), kmeans(X, 3)
    with pytest.raises(FileNotFoundError, match=r"missing.+model"):
        result.save(path.parent / "missing/model")
    with pytest.raises(PermissionError if os.name == "nt" else IsADirectoryError):
        result.save(path.parent)
    result.columns = [1j, 2j, 3j]
    with pytest.raises(TypeError, match="complex, 1j, cannot be saved"):
        result.save(path)
    result.columns = ["one"]
    with pytest.raises(ValueError, match="must name the 3 bins"):
        result.save(path)

    def fail(file, **_):
        file.write(b"half")
        raise OSError("the disk is full")

    monkeypatch.setattr(np, "savez", fail)
    with pytest.raises(OSError, match="full"):
        kmeans(X, 3).save(path)
    assert [file.read_bytes() for file in path.parent.iterdir()] == [before]


def test_damage_anywhere_is_noticed_or_harmless(path):
    whole, expected = path.read_bytes(), pickle.dumps(load(path))
    refusals = []
    for at in range(0, len(whole), 7):
        for content in whole[:at], whole[:at] + bytes([whole[at] ^ 0x11]) + whole[at + 1 :]:
            path.write_bytes(content)
            try:
                assert pickle.dumps(load(path)) == expected
            except ValueError as error:
                refusals.append(str(error))
    assert len(refusals) > len(whole) / 5
    assert all(text.startswith(f"{path} is ") for text in refusals)


class Tripwire:
    def __reduce__(self):
        return pytest.fail, ("it was unpickled",)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 99}, "format 99.*upgrade"),
        ({"format_version": "2"}, "damaged.*format_version"),
        ({"format": "other"}, "not a jeffreys model"),
        ({"centers": np.array([Tripwire()])}, "damaged"),
        ({"centers": np.full((2, 3), np.nan)}, "damaged.*finite"),
        ({"centers": np.ones(3)}, "damaged.*shape"),
        ({"smoothing": 1.5}, "damaged.*smoothing"),
        ({"smoothing": None}, "damaged.*lacks 'smoothing'"),
        ({"centroid": "median"}, "damaged.*centroid"),
        ({"metric": "cosine"}, "damaged.*metric"),
        ({"metric": None}, "damaged.*lacks 'metric'"),
        ({"columns": "[[1], [2], [3]]"}, "damaged"),
        ({"labels": np.array([5])}, "damaged.*labels"),
    ],
)
def test_wrong_contents(path, change, message):
    with np.load(path) as arrays:
        changed = {
            name: value for name, value in (dict(arrays) | change).items() if value is not None
        }
    np.savez(path, **changed)
    with pytest.raises(ValueError, match=message):
        load(path)


def test_foreign_files(path):
    writers = [
        lambda: path.write_bytes(pickle.dumps(Tripwire())),
        lambda: path.write_text("bin,centroid"),
        lambda: np.savez(path, centers=X),
        lambda: sparse.save_npz(path, sparse.csr_array(X)),
    ]
    for write in writers:
        write()
        with pytest.raises(ValueError, match="not a jeffreys model file"):
            load(path)
    with pytest.raises(FileNotFoundError):
        load(path.with_name("missing"))


DAYS = pd.date_range("2024-03-30", periods=4, tz="Europe/Paris")  # the clocks change on the 31st


@pytest.mark.parametrize(
    "columns",
    [
        DAYS[:3],
        pd.IntervalIndex.from_breaks(DAYS),
        pd.Index(
            [
                datetime.datetime(
                    2024, 10, 27, hour, 30, tzinfo=ZoneInfo("Europe/Paris"), fold=int(hour == 2)
                )
                for hour in (1, 2, 3)
            ],
            object,
        ),
    ],
)
def test_times_keep_their_zone(path, columns):
    (result := kmeans(frame := pd.DataFrame(X, columns=columns), 2)).save(path)
    assert list(map(repr, load(path).columns)) == list(map(repr, result.columns))
    same(load(path).predict(frame.iloc[:, ::-1]), result.labels)


@pytest.mark.parametrize(("size", "message"), [(100, "not of the size"), (2**25, "would unpack")])
def test_a_padded_member(path, size, message):
    kmeans(X, 2).save(path)
    with ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    with ZipFile(path, "w", ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content + bytes(size * (name == "history.npy")))
    with pytest.raises(ValueError, match=f"damaged model file: history .*{message}"):
        load(path)
