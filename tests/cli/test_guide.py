"""The guide's commands print what it shows."""

import re
import shlex
from pathlib import Path

from support import ROOT


def test_the_sessions(main, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    page = (ROOT / "docs/guide/command-line.md").read_text("utf-8")
    sessions = "".join(re.findall(r"^```console\n(.*?)^```", page, re.M | re.S))
    steps = re.findall(r"^\$ (\w+) (.*)\n([^$]*)", sessions, re.M)
    assert steps
    for program, arguments, shown in steps:
        if program == "cat":
            Path(arguments).write_text(shown)
            continue
        assert main(shlex.split(arguments)) == (2 if "error:" in shown else 0)
        printed = "".join(capsys.readouterr())
        for line in shown.splitlines():
            assert re.search(re.escape(line).replace(r"\.\.\.", r"\d*"), printed), line
