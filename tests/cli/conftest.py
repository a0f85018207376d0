import csv
import io
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any, NamedTuple

import pytest

import jeffreys


@pytest.fixture(scope="session")
def main():
    """The function that the `jeffreys` script calls. It returns the exit status."""
    (script,) = entry_points(group="console_scripts", name="jeffreys")
    return script.load()


@pytest.fixture
def command(tmp_path, monkeypatch):
    """Return the arguments that read some content, or a path, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def command(content, *flags):
        path = content
        if not isinstance(path, Path):
            path = Path("table.csv")
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        return ["centroid", str(path), *flags]

    return command


class Reading(NamedTuple):
    values: Any
    weights: Any
    rows: list[str] | None  # None if they are numbered from 0
    bins: list[str] | None
    notes: str

    def transposed(self):
        return self._replace(values=self.values.T, rows=self.bins, bins=self.rows)


def names_or_none(names):
    return None if names == [str(i) for i in range(len(names))] else names


@pytest.fixture
def read(main, command, capsys, tmp_path_factory):
    """Return the rows that the command hands to `kmeans` and the names that it writes, or raise."""
    kmeans = jeffreys.kmeans
    centers = tmp_path_factory.getbasetemp() / "centers.csv"
    # With these, rows of one bin and rows with no counts are fitted too.
    fit = ["-k", "1", "--positive", "--pseudocount", "1", "--centers", str(centers), "--force"]

    def read(*arguments):
        calls = []

        def recording(X, k, **options):
            calls.append((X, options["weights"]))
            return kmeans(X, k, **options)

        capsys.readouterr()
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(jeffreys, "kmeans", recording)
            status = main(["cluster", *command(*arguments)[1:], *fit])
        out, err = capsys.readouterr()
        if status:
            raise ValueError(err)
        rows = [line[0] for line in csv.reader(io.StringIO(out))][1:]
        with open(centers, encoding="utf-8", newline="") as file:
            bins = next(csv.reader(file))[1:]
        return Reading(*calls[0], names_or_none(rows), names_or_none(bins), err)

    return read


@pytest.fixture
def notes(main, command, capsys):
    def notes(*arguments, status=0):
        capsys.readouterr()
        assert main(command(*arguments)) == status
        out, err = capsys.readouterr()
        assert bool(out) != bool(status)
        return err

    return notes
