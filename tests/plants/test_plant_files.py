import codecs
import json
import struct

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from scipy.io.matlab import MatlabObject

from etc_gym import Plant, Sensor, load_plant
from support import DATA

ARRAYS = {"A": np.array([[1, 1], [0, 1]]), "C": np.array([1, 0]), "Q": np.array([2, 4]), "R": 3}
PLANT = Plant(**ARRAYS)
TEXTS = {
    "toml": '# Réacteur\nname = "é"\nA = [[1, 1],\n [0, 1]]\nc = [1, 0]\nq = [2, 4]\nR = 3\nB = [0, 1]\nTs = 0.1\n',
    "json": '{"title": "é", "a": "[1 1; 0 1]",\n"C": [1, 0], "Q": [2, 4], "R": 3, "D": 0, "format_version": 1}\n',
}


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("kind", TEXTS)
def test_text_files_give_the_same_plant_however_they_were_saved(tmp_path, kind, encoding, newline):
    path = tmp_path / f"my plant.{kind.upper()}"
    path.write_bytes(codecs.encode(TEXTS[kind].replace("\n", newline), encoding))
    assert load_plant(path) == load_plant(str(path)) == PLANT


def test_a_plant_saved_as_json_comes_back_whole(tmp_path):
    plant = load_plant("double-integrator")
    (tmp_path / "p.json").write_text(json.dumps(plant.to_dict()))
    assert load_plant(tmp_path / "p.json") == plant


def save(path, **variables):
    if path.suffix == ".mat":
        scipy.io.savemat(path, variables, do_compression=True)
    else:
        np.savez(path, **variables)
    return path


@pytest.mark.parametrize("name", ["p.mat", "p.npz"])
def test_a_workspaces_other_variables_are_ignored(tmp_path, name, caplog):
    others = {"a": 7, "q": np.arange(5), "time": np.arange(2000.0), "dt": 0.1, "log": {"x": 1}, "notes": "hello"}
    assert load_plant(save(tmp_path / name, **others, **ARRAYS)) == PLANT
    assert "taken as discrete" in caplog.text
    assert load_plant(save(tmp_path / name, **{key.lower(): value for key, value in ARRAYS.items()})) == PLANT
    sampled = load_plant(save(tmp_path / name, **ARRAYS, time="continuous", dt=0.1))
    assert sampled == Plant.from_continuous(**ARRAYS, dt=0.1)


def test_matlabs_own_types_are_read(tmp_path):
    variables = {"A": scipy.sparse.csc_array(ARRAYS["A"] * 1.0), "R": np.uint8(3), "C": "[1 0]"}
    assert load_plant(save(tmp_path / "p.mat", **ARRAYS | variables)) == PLANT


def opaque_ss():
    """A variable ``sys`` as MATLAB writes an object of a modern class."""

    def element(kind, data):
        return struct.pack("<II", kind, len(data)) + data + b"\0" * (-len(data) % 8)

    body = element(6, struct.pack("<II", 13, 0)) + element(5, struct.pack("<ii", 1, 1)) + element(1, b"")
    names = element(1, b"sys") + element(1, b"MCOS") + element(1, b"ss")
    return element(14, element(6, struct.pack("<II", 17, 0)) + names + element(14, body + element(6, b"\1\0\0\0")))


def test_an_ss_object_is_refused_unless_the_matrices_are_there_too(tmp_path):
    path = tmp_path / "p.mat"
    path.write_bytes(save(path, **ARRAYS).read_bytes() + opaque_ss())
    assert load_plant(path) == PLANT
    path.write_bytes(save(path, Q=1, R=1).read_bytes() + opaque_ss())
    with pytest.raises(ValueError, match=r"A, C missing.*ss object.*ssdata"):
        load_plant(path)
    with pytest.raises(ValueError, match="ssdata"):
        load_plant(save(path, sys=MatlabObject(np.zeros((1, 1), [("a", object)]), "ss")))


def test_a_pickle_in_an_archive_is_never_loaded(tmp_path):
    with pytest.raises(ValueError, match=r"A is not a plain array.*never loaded"):
        load_plant(save(tmp_path / "p.npz", **ARRAYS | {"A": np.array([{}], object)}))


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("p.toml", "A=1\nC=1\nQ=1\nR=1\ndt=0.1", "dt without time is ambiguous"),
        ("p.toml", 'A=1\nC=1\nQ=1\nR=1\ntime="continuous"\nTs=0.1', "needs dt"),
        ("p.toml", 'A=1\nC=1\nQ=1\nR=1\ntime="continous"', "did you mean continuous"),
        ("p.toml", "A=1\nC=1\nQ=1\nR=1\nP_0=1", r"unknown key 'P_0' \(did you mean P0"),
        ("p.toml", "A=1\na=2\nC=1\nQ=1\nR=1", "A is given twice"),
        ("p.toml", "A=1\nC=1", "Q, R missing"),
        ("p.toml", "[plant]\nA=1", "top level"),
        ("p.toml", "A = [1 1; 0 1]", "not valid TOML.*line 1.*in quotes"),
        ("p.toml", "format_version=2", "upgrade"),
        ("p.json", '{"A": 1, "A": 2}', "given twice"),
        ("p.json", '{"A": NaN, "C": 1, "Q": 1, "R": 1}', "A holds NaN"),
        ("p.json", "[1]", "one JSON object"),
        ("p.json", "", "not valid JSON"),
        ("p.mat", "MATLAB 7.3 MAT-file" + " " * 600, "version 7.3.*-v7"),
        ("p.mat", "A = 1", "not a readable .mat"),
        ("p.npz", "A = 1", "not a .npz"),
        ("p.yaml", "A: 1", "must end in .toml, .json, .npz, .mat"),
        ("absent.toml", None, "No such file"),
    ],
)
def test_a_faulty_file_is_refused_with_its_name_and_the_cause(tmp_path, name, content, message):
    if content is not None:
        (tmp_path / name).write_text(content)
    with pytest.raises(ValueError, match=f"{name}: .*{message}"):
        load_plant(tmp_path / name)


def test_a_name_in_a_two_byte_code_page_does_not_break_the_file(tmp_path):
    path = tmp_path / "plant.toml"
    path.write_bytes('name = "表計算ソフト 性能"\nA = 0.9\nC = 1\nQ = 1\nR = 1\n'.encode("cp932"))
    assert load_plant(path).A.tolist() == [[0.9]]


OCTAVE = """# Created by Octave 8.4.0
# name: s
# type: scalar struct
# ndims: 2
 1 1
# length: 2
# name: C
# type: scalar
9


# name: list
# type: cell
# rows: 1
# columns: 1
# name: <cell-element>
# type: scalar
9




# name: A
# type: matrix
# rows: 2
# columns: 2
 1 1
 0 1


# name: C
# type: sparse matrix
# nnz: 1
# rows: 1
# columns: 2
1 1 1


# name: Q
# type: diagonal matrix
# rows: 2
# columns: 2
2
4


# name: R
# type: global int32 scalar
3


# name: B
# type: double_range
# base, limit, increment
1 2 1


# name: t
# type: scalar struct
# ndims: 2
 1 1
# length: 1
# name: A
# type: sq_string
# elements: 1
# length: 2
no


"""


@pytest.mark.parametrize("name", ["p.mat", "p.txt", "p"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_octaves_text_files_are_read(tmp_path, name, encoding):
    (tmp_path / name).write_text(OCTAVE, encoding, newline="\r\n")
    plant = load_plant(tmp_path / name)
    assert (plant, plant.B.tolist()) == (PLANT, [[1], [2]])
    (tmp_path / name).write_text(OCTAVE.replace(" 0 1\n", ""))
    with pytest.raises(ValueError, match="A is damaged"):
        load_plant(tmp_path / name)


def test_a_whole_workspace_that_octave_saved_is_read():
    """Its structs, cells, function handle and strings hold other things named A, C, Q and R."""
    assert load_plant(DATA / "inputs/octave_workspace.mat") == PLANT


@pytest.mark.parametrize("period", [0, 0.1])
@pytest.mark.parametrize("name", ["p.mat", "p.npz", "p.toml", "p.json", "p.txt"])
def test_matlabs_mark_of_a_continuous_model_gets_a_warning_in_every_format(tmp_path, caplog, name, period):
    path, texts = tmp_path / name, {"p.txt": f"{OCTAVE}# name: Ts\n# type: scalar\n{period}\n"}
    texts |= {
        "p.toml": TEXTS["toml"].replace("Ts = 0.1", f"Ts = {period}"),
        "p.json": json.dumps(PLANT.to_dict() | {"Ts": [[period]]}),
    }
    path.write_text(texts[name], "utf-8") if name in texts else save(path, **ARRAYS, Ts=period)
    assert load_plant(path).Ts == (period or None)
    assert ("taken as discrete" in caplog.text) == (period == 0)


@pytest.mark.parametrize("name", ["p.mat", "p.npz"])
@pytest.mark.parametrize("G", [np.ones((3, 3)), np.ones((2, 1)), {"num": 1}])
def test_a_workspaces_g_that_does_not_fit_is_ignored_with_a_warning(tmp_path, caplog, name, G):
    assert load_plant(save(tmp_path / name, **ARRAYS, G=G)) == PLANT
    assert "G is ignored" in caplog.text
    assert load_plant(save(tmp_path / name, A=0.5, C=1, Q=2, R=1, g=9.81)).Q.item() == 2


@pytest.mark.parametrize(
    ("extra", "message"),
    [({"B": [1, 2, 3]}, "in its file B is 1×3"), ({"B": [0, 1], "D": 2}, "D is not zero"), ({}, "no B")],
)
def test_a_file_whose_inputs_cannot_be_used_opens_until_some_are_given(extra, message):
    sensor = Sensor(ARRAYS | extra, [1])
    sensor.step(0)
    with pytest.raises(ValueError, match=message):
        sensor.step(0, u=1)


@pytest.mark.parametrize(
    ("name", "text"),
    [("p.toml", "C = 1\nA = [[{}],"), ("p.toml", 'a = "[{};'), ("p.json", '{{"C": 1, "A": [\n[\n{}],')],
)
def test_a_vast_matrix_is_refused_by_its_first_row_before_the_file_is_parsed(tmp_path, name, text):
    (tmp_path / name).write_text(text.format(", ".join("0" * 3500)) + " what follows is never reached")
    with pytest.raises(ValueError, match="1×3500, and the limit is 1,000"):
        load_plant(tmp_path / name)


@pytest.mark.parametrize("name", ["Tracker", "BatchReactor"])
def test_a_tasks_name_is_not_taken_for_its_plant_with_other_settings(name):
    with pytest.raises(ValueError, match=f"--env {name}.*make_problem"):
        load_plant(name)
