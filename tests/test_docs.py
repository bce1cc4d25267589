"""The pages' examples run, and their links lead somewhere."""

import re

import numpy as np
import pytest

import ccpso
from benchmarks.manual import reference
from benchmarks.manual.tutorials import SIMULATOR, STUDY, pictures
from benchmarks.pages import DOCS, PAGES, regenerated
from benchmarks.reproduction.experiments.in_place import in_place, in_place_each_visit, shuffled_in_place
from experiments import catalog
from runner.commands.cli import app
from tests.examples import BLOCK, examples, run_together
from tests.support import ROOT

README = ROOT / "README.md"
MANUAL = [README, *sorted(ROOT.glob("docs/*/*.md"))]


def test_the_pages_examples_run(tmp_path):
    pages = {page: examples(page) for page in MANUAL[1:] if page not in (SIMULATOR, STUDY) and examples(page)}
    pages[README] = [
        (language, name, text.replace("run quick", "run quick --seeds 2 --budget 500 --function ackley"))
        for language, name, text in examples(README)
    ]
    folders = {page: tmp_path / f"{page.parent.name}-{page.stem}" for page in pages}
    run_together({folders[page]: blocks for page, blocks in pages.items()})
    assert all(any(folders[README].rglob(name)) for name in pictures(README.read_text()))
    assert (tmp_path / "publish-analysis" / "table.tex").read_text() and len(list(tmp_path.iterdir())) == len(pages)


@pytest.mark.parametrize(
    "page", [*PAGES, ROOT / "benchmarks" / "README.md"], ids=lambda page: str(page.relative_to(ROOT))
)
def test_links_make_targets_and_the_commands_that_are_not_run_exist(page):
    text = page.read_text()
    for target, _, anchor in re.findall(r"\]\((?!https?:)([^)#]*)(#([^)]*))?\)", text):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall("^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
    for target in re.findall(r"(?:^|`)make ([a-z-]+)", text, re.MULTILINE):
        assert f"\n{target}:" in (ROOT / "Makefile").read_text()
    not_run = "".join(block for language, _, block in BLOCK.findall(text) if language == "console")
    for line in re.findall(r"^ccpso ([^#>\n]*)", not_run, re.MULTILINE) + re.findall(r"`ccpso (run [a-z][^`]*)`", text):
        app.parse_args(line, exit_on_error=False)
        if line.startswith("run "):
            known = [*catalog.BUILT_IN, *(name for _, name, _ in examples(page))]
            assert line.split()[1] in known or (ROOT / line.split()[1]).is_file()


def test_the_guess_shuffles_as_a_loop_in_place_would_and_stops_at_its_own_count():
    array, order = np.arange(40), np.random.default_rng(0).permutation(40)
    for column in range(40):
        array[column] = array[order[column]]
    assert shuffled_in_place(40, np.random.default_rng(0)) == array.tolist() and len(set(array)) < 40
    f, options = ccpso.make_function("rastrigin", 40), {"counted": 905, "size": 5, "group_size": 10}
    # A cycle counts 4 visits of 5, and 50 for weighting. It spends 20 more on the bests, and one on the context.
    assert ccpso.minimize(f, f.bounds, in_place, rng=0, **options).nfev == 5 + 45 * 41 + 1
    assert ccpso.minimize(f, f.bounds, in_place, rng=0, weighting=True, **options).nfev == 5 + 12 * 91 + 41


def test_the_second_reading_of_the_guess_shuffles_before_each_visit():
    f, options = ccpso.make_function("rastrigin", 40), {"counted": 905, "size": 5, "group_size": 10}
    assert ccpso.minimize(f, f.bounds, in_place_each_visit, rng=0, **options).nfev == 5 + 45 * 44


def test_the_reference_has_every_public_name_as_the_code_has_it():
    text = (DOCS / "reference" / "api.md").read_text()
    assert regenerated(text, reference.KIND, reference.BLOCKS) == text, "run `make reference`"
    public = {name for module in (ccpso, ccpso.analysis) for name in module.__all__}
    commands = {f"ccpso {name}" for name in app if not name.startswith("-")}
    listed = re.findall(r"^(?:### |- `(?=\w+\(|ccpso ))((?:ccpso )?\w+)", text, re.MULTILINE)
    assert set(listed) == (public - {"analysis"}) | commands
    assert {name for name in vars(ccpso.Optimizer) if name[0] != "_"} <= set(re.findall(r"`optimizer\.(\w+)", text))


def test_the_readme_links_to_every_page():
    linked = set(re.findall(r"\((docs/[\w/-]+\.md)", README.read_text()))
    assert {page.relative_to(ROOT).as_posix() for page in MANUAL[1:]} <= linked


def test_the_citation_and_the_readmes_wheel_have_the_packages_version():
    assert f"\nversion: {ccpso.__version__}\n" in (ROOT / "CITATION.cff").read_text()
    assert f"dist/ccpso-{ccpso.__version__}-py3-none-any.whl" in README.read_text()


def test_docs_holds_only_markdown_and_pictures():
    files = [path for path in (ROOT / "docs").rglob("*.*") if path.suffix != ".pyc"]
    assert {path.suffix for path in files} <= {".md", ".png", ".svg"}
