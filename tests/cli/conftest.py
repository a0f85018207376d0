from pathlib import Path

import pytest

from jeffreys._cli import main
from jeffreys._cli.arguments import parser
from jeffreys._cli.readers import read_files


@pytest.fixture
def command(tmp_path, monkeypatch):
    """Return the arguments that read some content, or a path, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def command(content, *flags):
        if not isinstance(path := content, Path):
            path = Path("table.csv")
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        return ["centroid", str(path), *flags]

    return command


@pytest.fixture
def read(command):
    return lambda *arguments: read_files(parser().parse_args(command(*arguments)))


@pytest.fixture
def notes(command, capsys):
    def notes(*arguments, status=0):
        capsys.readouterr()
        assert main(command(*arguments)) == status
        out, err = capsys.readouterr()
        assert bool(out) != bool(status)
        return err

    return notes
