import codecs

import pytest

from ccpso import InputError, make_function
from experiments import catalog
from experiments.definition.advice import TOP_LEVEL_KEYS
from experiments.definition.resolving import load_experiment
from experiments.definition.schema import ExperimentFile
from tests.support import make_up_cec2013_data, write

CLEAN = """\
# Größe: ±5 µm
name = "mine"
algorithms = ["ccpso-rg-aw", "größe"]
functions = ["rastrigin-shifted"]
dimensions = [30, 1000]
seeds = 5
budget = 200_000
compare = ["größe", "ccpso-rg-aw"]

[algorithm."größe"]
use = "ccpso-rg"
group_size = 2
"""


def plan(tmp_path, content, **overrides):
    (path := tmp_path / "mine.toml").write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_experiment(path, overrides)[0]


def changed(old, new):
    assert old in CLEAN
    return CLEAN.replace(old, new)


SAME = {
    "mark": codecs.BOM_UTF8 + CLEAN.encode(),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16-be": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "cp1252": CLEAN.encode("cp1252"),
    "cp1251 comment": "# размер\n".encode("cp1251") + CLEAN.encode("cp1252"),
    "crlf": changed("\n", "\r\n"),
    "cr": changed("\n", "\r"),
    "decomposed": changed("ö", "o\u0308"),
    "case of names": changed("ccpso-rg", "CCPSO_RG").replace("rastrigin-", "Rastrigin_"),
    "case of keys": changed("algorithm", "Algorithm").replace("use", "USE").replace("group_size", "Group-Size"),
    "2e5": changed("200_000", "2e5"),
    "quoted 2e5": changed("200_000", '"2E+05"'),
    "commas": changed("200_000", '"200,000"'),
    "spaces": changed("200_000", '"200 000"'),
    "single value": changed('["rastrigin-shifted"]', '"rastrigin-shifted"'),
    "quoted parameter": changed("size = 2", 'size = "2"'),
    "list of one": changed("size = 2", "size = [2]"),
    "seeds listed": changed("seeds = 5", "seeds = [4, 0, 1, 2, 3, 3]"),
    "repeats": changed('"größe"]\nf', '"größe", "CCPSO-RG-AW"]\nf')
    .replace("1000]", "1000, 30]")
    .replace("= 2\n", "= [2, 2.0]\n"),
    "per dimension": changed("seeds = 5", "seeds = { 30 = 5, 1000 = 5 }"),
    "no name": changed('name = "mine"', ""),
}


@pytest.mark.parametrize("way", SAME)
def test_a_file_saved_or_typed_another_way_gives_the_same_plan(way, tmp_path):
    assert plan(tmp_path, SAME[way]) == plan(tmp_path, CLEAN)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            '["rastrigin-shifted"]',
            '["ackley", "rastrign"]',
            'functions[1]: no function "rastrign"; did you mean "rastrigin"?',
        ),
        ("budget", "budgit", 'no key "budgit"; did you mean "budget"?'),
        ("group_size", "group_sise", 'algorithm.größe: no parameter "group_sise"; did you mean "group_size"?'),
        ('"ccpso-rg"', '"ccpso-rq"', 'algorithm.größe: use: no algorithm "ccpso-rq"; did you mean'),
        ("size = 2", "size = 0", "algorithm.größe: group_size: expected a whole number from 1"),
        ("size = 2", "size = []", "group_size: the list is empty"),
        ("200_000", "200,000", "line 7"),
        ("200_000", "200.000", "budget: a dot before three digits"),
        ("200_000", "true", "budget: expected a whole number"),
        ("200_000", "1.5", "budget: expected a whole number"),
        ("200_000", "nan", "budget: expected a whole number"),
        ("200_000", "{ 30 = 5 }", "budget: there is no entry for dimension 1000"),
        ("[30, 1000]", '"30,500"', "dimensions[0]: expected a whole number"),
        ("[30, 1000]", "[30, 100001]", "dimensions[1]: expected a whole number from 1 to 100,000"),
        ("dimensions = [30, 1000]", "", "dimensions: this key is required"),
        ('["rastrigin-shifted"]', "[]", "functions: the list is empty"),
        ('["rastrigin-shifted"]', "[3]", "functions[0]: expected a valid string"),
        ("seeds = 5", "seeds = [-1]", "seeds: expected a whole number from 0"),
        ("seeds = 5", "seeds = 5\nSeeds = 6", "seeds is given twice"),
        ("seeds = 5", "timeout = -1", "timeout: expected greater than 0"),
        ("seeds = 5", "memory = 2", "memory: expected a size with its unit"),
        ('"mine"', '"../elsewhere"', 'name: "../elsewhere" names the results folder'),
        ('"mine"', '".."', "names the results folder"),
        ('compare = ["größe"', 'compare = ["pso"', 'compare: no listed algorithm "pso"'),
        ('[algorithm."größe"]', "[algorithm.cso]", '"cso" is the name of a built-in algorithm'),
        ("seeds = 5", "seeds = 300_000", "1,200,000 jobs, and the limit is 1,000,000"),
        ('shifted"]\ndimensions = [30', 'rotated"]\ndimensions = [10001', "at most 10,000 dimensions"),
        ("# Größe", "#" + "x" * 1_000_000, "at most 1,000,000 bytes"),
    ],
    ids=lambda value: value[:25],
)
def test_a_mistake_gets_the_file_the_place_and_the_way_out(old, new, message, tmp_path, command):
    write(tmp_path, mine_toml=changed(old, new))
    error = command("run", "mine.toml", status=2).err
    assert error.startswith("error: mine.toml: ") and message in error
    assert not (tmp_path / "results").exists()


def test_a_vast_sweep_is_refused_without_being_expanded(tmp_path, monkeypatch):
    monkeypatch.setattr("itertools.product", None)
    many = list(range(1, 2001))
    with pytest.raises(InputError, match="the sweep has 4,000,000 settings"):
        plan(tmp_path, changed("size = 2", f"size = {many}\nswarm_size = {many}"))


def test_a_list_sweeps_unless_the_parameter_is_a_list(tmp_path):
    text = """
        algorithms = ["a", "b", "c"]
        functions = "ackley"
        dimensions = 8
        algorithm.a = { use = "ccpso", group_size = [2, 10], rescore_bests = [true, false] }
        algorithm.b = { use = "ccpso2", group_sizes = [2, 50] }
        algorithm.c = { use = "ccpso2", group_sizes = [[2], [2, 5]] }
        """
    cells = {cell.algorithm: cell.setting.parameters for cell in plan(tmp_path, text).cells}
    assert len(cells) == 7
    assert cells["a[group_size=10,rescore_bests=false]"]["group_size"] == 8
    assert (cells["b"]["group_sizes"], cells["c[group_sizes=[2,5]]"]["group_sizes"]) == ([2, 8], [2, 5])
    assert [cell.algorithm for cell in plan(tmp_path, text, algorithms="C[group_sizes=[2]]").cells] == [
        "c[group_sizes=[2]]"
    ]


def test_options_replace_the_files_values(tmp_path):
    experiment = plan(tmp_path, CLEAN, algorithms=["pso"], dimensions=["7"], seeds="2", budget="1e3")
    (cell,) = experiment.cells
    assert (cell.setting.dimension, cell.seeds, cell.setting.budget, experiment.compare) == (7, range(2), 1000, None)
    with pytest.raises(InputError, match='--algorithm: no algorithm "psoo"'):
        plan(tmp_path, CLEAN, algorithms=["psoo"])


def test_the_built_in_experiments_have_the_papers_sizes_and_show_prints_them(tmp_path, monkeypatch, command):
    for number in range(1, 16):
        make_up_cec2013_data(tmp_path / "data", number)
    monkeypatch.setenv("CCPSO_CEC2013_DATA", str(tmp_path / "data"))
    sizes = {
        name: sum(len(cell.seeds) for cell in load_experiment(name)[0].cells)
        for name in catalog.BUILT_IN.keys() - {"cec2010"}
    }
    assert [sizes[name] for name in ("paper-30d", "paper-500d", "paper-1000d", "paper")] == [2000, 1000, 1000, 4000]
    assert {cell.setting.dimension for cell in load_experiment("cec2013")[0].cells} == {905, 1000}
    assert plan(tmp_path, command("show", "Paper_30d").out).cells == load_experiment("paper-30d")[0].cells
    assert all(name in command("list").out for name in (*sizes, "ccpso2-rdg", "cec2013-f15", "weight_iterations"))
    assert 'did you mean "quick"' in command("run", "quik", status=2).err


def test_the_cec2013_data_counts_in_a_runs_id(tmp_path):
    def setting():
        return plan(tmp_path, 'algorithms = "cso"\nfunctions = "cec2013-f1"\ncec2013_data = "data"').cells[0].setting.id

    make_up_cec2013_data(tmp_path / "data", 1, "text")
    before, file = setting(), tmp_path / "data" / "F1-xopt.txt"
    file.write_text(file.read_text().replace("\n", "\r\n"))
    assert setting() == before
    file.write_text("1.5\n" * 1000)
    assert setting() != before


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-32"])
def test_a_file_in_another_encoding_is_refused_with_the_way_out(encoding, tmp_path):
    with pytest.raises(InputError, match="save it as UTF-8"):
        plan(tmp_path, CLEAN.encode(encoding))


def test_a_file_that_is_read_as_windows_1252_gets_a_notice(tmp_path):
    said = []
    for encoding in ("utf-8", "utf-16", "cp1252"):
        (file := tmp_path / f"{encoding}.toml").write_bytes(CLEAN.encode(encoding))
        load_experiment(file, {}, said.append)
    assert len(said) == 1 and "cp1252.toml: it is not UTF-8" in said[0]


@pytest.mark.parametrize(
    ("lines", "advice"),
    [
        ("rescore_bests = False", "(at line 13, column 17): `rescore_bests = False`; a line of TOML is"),
        ("inertia =", "`inertia =`"),
        ("bounds = [-3, 3", "Unclosed array"),
        ("grouping = “random”", "the left double quotation mark there is not TOML"),
        ("inertia\u00a0= 0.5", "the no-break space there is not TOML"),
        ("```", "delete the Markdown fence"),
        ("Budget = 500", "to set `Budget` for the experiment, move it above the first [table]"),
        ('[algorithm.x]\nuse = "climb.py::climb"', 'write "climb.py:climb"'),
        ('[algorithm.x]\nuse = "climb.py:climb()"', 'write "climb.py:climb"'),
        ('[algorithm.x]\nuse = "climb.py.climb"', 'write "climb.py:climb"'),
        ('[algorithm.x]\nuse = "tools.climb::climb"', 'write "tools.climb:climb"'),
        ('[algorithm.x]\nuse = "climb.py:climb"\nseeds = 3', "to set `seeds` for the experiment"),
    ],
)
def test_each_slip_gets_the_advice_that_fits_it(lines, advice, tmp_path):
    write(tmp_path, climb_py="def climb(search, rng): pass")
    listed = ["x"] if "algorithm.x" in lines else None
    with pytest.raises(InputError) as caught:
        plan(tmp_path, CLEAN + lines, algorithms=listed)
    assert advice in str(caught.value)


def test_a_key_below_a_table_is_never_lost_without_a_word(tmp_path):
    assert set(TOP_LEVEL_KEYS) == ExperimentFile.model_fields.keys() - {"algorithm", "function"}
    with pytest.raises(InputError, match=r"algorithms: this key stands in \[algorithm.pso\]; to set"):
        plan(tmp_path, 'functions = "ackley"\n[algorithm.pso]\nalgorithms = "pso"')
    start = 'algorithms = "pso"\nfunctions = "f"\ndimensions = 2\n[function.f]\n'
    with pytest.raises(InputError, match="to set `budget` for the experiment"):
        plan(tmp_path, start + 'use = "ackley"\nbudget = 50')


def test_a_table_that_is_not_listed_gets_a_warning_unless_an_option_left_it_out(tmp_path):
    def warnings(experiment, **overrides):
        said = []
        load_experiment(experiment, overrides, said.append)
        return said

    file = write(tmp_path, mine_toml=CLEAN + '[algorithm.x]\nuse = "pso"\n[function.g]\nuse = "ackley"')
    assert warnings(file) == [
        '[algorithm.x] is not used, since `algorithms` does not list "x".',
        '[function.g] is not used, since `functions` does not list "g".',
    ]
    assert warnings(file, algorithms=["pso"], functions=["g"]) == []
    assert "[algorithm.cso]" in warnings("quick", algorithms=["pso"], algorithm={"cso": {"swarm_size": 8}})[0]
    tables = {"algorithm": {"CSO": {"swarm_size": [8, 10]}}, "functions": "ackley", "dimensions": 2}
    assert warnings(tables, algorithms="cs*") == warnings(tables, algorithms="cso[swarm_size=8]") == []


@pytest.mark.parametrize(
    ("typed", "name"),
    [
        ("rastrigin-rotated-shifted", "rastrigin-shifted-rotated"),
        ("shifted-rastrigin", "rastrigin-shifted"),
        ("Rotated_Ackley", "ackley-rotated"),
        ("Shifted and Rotated Griewank", "griewank-shifted-rotated"),
    ],
)
def test_shifted_and_rotated_may_stand_anywhere_in_a_functions_name(typed, name, tmp_path):
    assert plan(tmp_path, CLEAN, functions=typed) == plan(tmp_path, CLEAN, functions=name)
    assert make_function(typed, 2).name == name
    with pytest.raises(InputError, match='no function "shifted-rastrign"; did you mean "rastrigin-shifted"'):
        plan(tmp_path, CLEAN, functions="shifted-rastrign")


def test_sphere_and_de_are_built_in_and_may_be_labels_too(tmp_path):
    grid = {"dimensions": 3, "algorithms": "de", "functions": "sphere"}
    (cell,) = load_experiment(grid)[0].cells
    assert cell.setting.is_builtin and make_function("sphere", 3)([1, -2, 3]) == 14
    text = """
        algorithms = "DE"
        functions = "sphere"
        dimensions = 3
        algorithm.de.use = "own.py:de"
        function.Sphere = { use = "own.py:sphere", bounds = [-1, 1] }
        """
    file = write(tmp_path, mine_toml=text, own_py="def de(search, rng): ...\ndef sphere(x): return 1")
    (cell,) = load_experiment(file)[0].cells
    assert [source.use for source in cell.setting.sources] == ["own.py:de", "own.py:sphere"]
