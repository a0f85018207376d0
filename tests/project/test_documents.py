"""The examples, and the Python in the README and the docs, run as written."""

import ast
import doctest
import inspect
import re
from operator import attrgetter

import numpy as np
import pytest

import jeffreys
from check_docstrings import public_names
from support import ROOT, documents, python

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


class AnyNumbering(doctest.OutputChecker):
    """A printed table of clusters may number them in any order."""

    def check_output(self, want, got, optionflags):
        if "\ncluster  rows" in want:
            want, got = (
                "\n".join(sorted(re.sub(r"(?m)^ +\d+ ", "", text).splitlines()))
                for text in (want, got)
            )
        return super().check_output(want, got, optionflags)


def assert_runs(text, name, names):
    session = doctest.DocTestParser().get_doctest(text, names, name, None, 0)
    result = doctest.DocTestRunner(AnyNumbering()).run(session)
    assert result.attempted
    assert not result.failed


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "pycon")], ids=lambda p: p.name)
def test_snippets(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert_runs("\n".join(blocks(page, "pycon")), page.name, {})


@pytest.fixture(scope="module")
def psi():
    text = "\n".join(blocks(ROOT / "docs/guide/after-a-fit.md", "pycon"))
    names = {}
    for example in doctest.DocTestParser().get_examples(text):
        if example.source.startswith(("import ", "from ", "def psi")):
            exec(example.source, names)
    return names["psi"]


@pytest.mark.parametrize(
    ("draw", "n", "m"),
    [
        pytest.param(lambda rng, n: rng.normal(size=n), 1000, 1000, id="real numbers"),
        pytest.param(lambda rng, n: rng.normal(size=n), 5001, 200, id="cuts on single values"),
        pytest.param(lambda rng, n: rng.poisson(100, n), 2000, 1000, id="whole numbers"),
        pytest.param(lambda rng, n: rng.poisson(2, n), 1000, 1000, id="few whole numbers"),
        pytest.param(lambda rng, n: rng.random(n) < 0.1, 1000, 500, id="yes or no"),
    ],
)
def test_the_drift_recipe_raises_one_false_alarm_in_twenty(psi, draw, n, m, rng):
    index, limit = np.transpose([psi(draw(rng, n), draw(rng, m)) for _ in range(600)])
    assert 0.02 < np.mean(index > limit) < 0.08  # three standard errors either way


def test_the_drift_recipe_on_constant_and_missing_values(psi):
    index, limit = psi(np.ones(100), np.zeros(100))
    assert index > limit
    index, limit = psi(np.ones(100), np.ones(30))
    assert index < limit
    with pytest.raises(ValueError, match="missing or infinite"):
        psi([1, 2, np.nan], [1, 2, 3])


@pytest.mark.parametrize("program", blocks(ROOT / "docs/guide/your-own-loop.md", "python"), ids=len)
def test_programs(program, tmp_path):
    (tmp_path / "program.py").write_text(program, "utf-8")
    python("-W", "error::RuntimeWarning", "program.py", cwd=tmp_path)


@pytest.mark.parametrize("name", list(public_names()))
def test_docstrings(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = attrgetter(name.removeprefix("jeffreys."))(jeffreys).__doc__
    assert_runs(text, name, {"jeffreys": jeffreys, "np": np})


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_table_of_defaults():
    page = (ROOT / "docs/reference/input.md").read_text("utf-8")
    text = page.split("## Defaults")[1].split("##")[0]
    rows = re.findall(r"^\| (?:Formulas|Models) \| (.*) \| .* \| `(.*)` \|$", text, re.M)
    stated = {
        call: ast.literal_eval(smoothing)
        for calls, smoothing in rows
        for call in re.findall(r"`(\w+)`", calls)
    }
    for name in {*jeffreys.__all__, *jeffreys._ESTIMATORS} - {"KMeansResult"}:
        call = getattr(jeffreys, name)
        if inspect.isfunction(call) or (inspect.isclass(call) and not issubclass(call, Warning)):
            given = inspect.signature(call).parameters
            if "smoothing" in given:
                assert given["smoothing"].default == stated[name], name
            if "normalize" in given and stated[name] == "auto":
                assert given["normalize"].default is True, name


def test_demo(tmp_path):
    done = python(ROOT / "examples/demo.py", "--patches", 3000, cwd=tmp_path)
    assert all(word in done.stdout for word in ("backend:", "loss:", "time:"))
    assert (tmp_path / "demo.png").read_bytes().startswith(b"\x89PNG")


def test_classification():
    printed = python(ROOT / "examples/classify.py").stdout
    ours, euclidean, _ = map(float, re.findall(r"([0-9.]+)%", printed))
    assert ours > euclidean > 50


def test_topics(tmp_path):
    X, topics = documents(200, 500, topics=2)
    texts = [" ".join(f"w{word}" for word in np.repeat(np.arange(500), row)) for row in X]
    (tmp_path / "texts").write_text("\n".join(texts))
    printed = python(ROOT / "examples/topics.py", tmp_path / "texts", "-k", 2).stdout
    for topic in 0, 1:
        assert f"w{X[topics == topic].sum(axis=0).argmax()} " in printed


def test_visual_words():
    printed = python(ROOT / "examples/visual_words.py", "--words", 200, "--step", 10).stdout
    matches = re.findall(r"^(\w+): (\w+)$", printed, re.M)
    assert len(matches) == 13
    assert sum(query == match for query, match in matches) >= 9
