from pathlib import Path

import pytest

from jeffreys._cli import commands, main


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


class FinishedReading(BaseException):
    """Carries the rows out of the command."""


@pytest.fixture
def read(command, capsys):
    """Run the command until it has read its files, and return their rows, or raise its error."""
    read_files = commands.read_files

    def read_and_stop(arguments):
        raise FinishedReading(read_files(arguments))

    def read(*arguments):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(commands, "read_files", read_and_stop)
            try:
                main(command(*arguments))
            except FinishedReading as finished:
                return finished.args[0]
        raise ValueError(capsys.readouterr().err)

    return read


@pytest.fixture
def notes(command, capsys):
    def notes(*arguments, status=0):
        capsys.readouterr()
        assert main(command(*arguments)) == status
        out, err = capsys.readouterr()
        assert bool(out) != bool(status)
        return err

    return notes
