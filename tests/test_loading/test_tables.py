"""Tables: their numbers, labels, units and layouts."""

import datetime
import re
import zipfile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from channel_files import F, H, assert_holds, coefficients, db, save_workbook, table, text
from twr_gym import load_problems
from twr_gym.loading import read_channels, splitting


@pytest.fixture
def load(tmp_path):
    def load(rows, delimiter=",", **options):
        (tmp_path / "a.csv").write_text(text(rows, delimiter), encoding="utf-8")
        return load_problems(tmp_path / "a.csv", **options)

    return load


def with_values(names, convert, h=H, f=F):
    header, *body = table(h, f, "parts")
    return [[*header[:4], *names], *([*row[:4], *convert(complex(*row[4:]))] for row in body)]


@pytest.mark.parametrize(
    ("header", "cells", "options", "expected"),
    [
        ("gain_db", ("-Inf", "−10 dB"), {}, (0, 0.1)),
        ("Gain (dB)", ("-∞", "1e1"), {}, (0, 10)),
        ("gain", ("1.234,5", "2.000"), {}, (1234.5, 2000)),
        ("gain", ("1,234.5", "2,000"), {}, (1234.5, 2000)),
        ("gain", ("1 234,5", "1,5E-1"), {}, (1234.5, 0.15)),
        ("gain", ("1,234", "2"), {"decimal": ","}, (1.234, 2)),
        ("gain", ("８．５", "1"), {}, (8.5, 1)),
        ("gain", ("1 - 2i", "-3"), {}, (5, 9)),
        ("gain", ("(1+2j)", "0,5i"), {}, (5, 0.25)),
        ("gain", ("-10", "10"), {"unit": "db"}, (0.1, 10)),
        ("gain;gain_db", ("10;10", "2;3.01"), {}, (10, 2)),
    ],
)
@pytest.mark.filterwarnings("ignore:.*about zero")
def test_numbers_as_people_write_them(tmp_path, header, cells, options, expected):
    content = "node;relay;subcarrier;{}\nBS;1;1;{}\n1;1;1;{}\n".format(header, *cells)
    (tmp_path / "a.csv").write_text(content, encoding="utf-8")
    (problem,) = load_problems(tmp_path / "a.csv", **options)
    assert (problem.bs_gain.item(), problem.ms_gain.item()) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("bs;0;0;1|0;0;0;1|bs;0;1;1", "no row for node 0, relay 0, subcarrier 1"),
        ("bs;0;0;1|0;0;0;1|0;0;0;2", "lines 3 and 4 both give node 0.*add a column instance"),
        ("bs;0;0;1|0;0;0;-3", "gain on line 3 is -3.*--unit db"),
        ("bs;0;0;NaN|0;0;0;1", "gain on line 2 is nan"),
        ("bs;0;0;|0;0;0;1", "gain on line 2 is empty"),
        ("bs;0;0;1,234|0;0;0;1", "line 2 has '1,234'.*--decimal"),
        ("bs;0;0;1,5|0;0;0;1.5", "one decimal mark"),
        ("bs;0;0;1;5|0;0;0;1", "line 2 has more cells than the header"),
        ("bs;0;0;1|;0;0;1", "node on line 3 is empty; it must be a number or a name"),
        ("bs;0;inf;1|0;0;0;1", "subcarrier on line 2 is 'inf'"),
        ("bs;0;0.5;1|0;0;0;1", "no row for node 'bs', relay 0, subcarrier 0;"),
        ("bs;#REF!;0;1|0;0;0;1", "relay on line 2 is '#REF!'"),
        ("0;0;0;1|1;0;0;1", "'bs'"),
        ("", "no rows below the header"),
    ],
)
def test_a_fault_in_a_table_names_its_place(tmp_path, rows, message):
    (tmp_path / "a.csv").write_text("node;relay;subcarrier;gain\n" + rows.replace("|", "\n"))
    with pytest.raises(ValueError, match=message):
        load_problems(tmp_path / "a.csv")


def test_a_workbook_with_two_tables_needs_the_sheet(tmp_path):
    dated = table(H, F)
    dated[3][4] = datetime.datetime(2020, 1, 5)
    save_workbook(tmp_path / "a.xlsx", one=dated, two=table(2 * H, F))
    with pytest.raises(ValueError, match=r"'one', 'two'.*--sheet"):
        load_problems(tmp_path / "a.xlsx")
    with pytest.raises(ValueError, match="gain on line 4 is '2020-01-05"):
        load_problems(tmp_path / "a.xlsx", sheet="one")
    assert_holds(load_problems(tmp_path / "a.xlsx", sheet="two"), 2 * H, F)


@given(st.data())
def test_labels_are_kept_in_natural_order(tmp_path_factory, data):
    def labels(count, least):
        numbers = data.draw(st.sets(st.integers(least, 3000), min_size=count, max_size=count))
        spelling = data.draw(st.sampled_from(["", "UE{}", "User {}", "rn_{:03}", "Zürich-{}b"]))
        return [spelling.format(n) if spelling and least > 0 else n for n in sorted(numbers)]

    h, f = coefficients(instances=2, users=11, relays=3, subcarriers=5)
    own = labels(2, 2), labels(11, 2), labels(3, 2), labels(5, -600)
    header, *body = table(h, f)
    body = [
        [own[0][n], "gNB" if node == "bs" else own[1][node], own[2][k], own[3][i], gain]
        for n, node, k, i, gain in body
    ]
    np.random.default_rng(data.draw(st.integers(0, 9))).shuffle(body)
    path = tmp_path_factory.mktemp("labels") / "a.csv"
    path.write_text(text([header, *body]), encoding="utf-8")
    problems, contents = read_channels(path)
    assert_holds(problems, h, f)
    assert contents.labels == own


def test_a_gap_must_be_the_same_on_every_link(load):
    header, *body = table(H, F)
    shifted = [[*row[:3], row[3] + (row[3] > 1 + (row[1] == 2)), row[4]] for row in body]
    with pytest.raises(
        ValueError, match=r"no row for instance 0, node 'bs', relay 0, subcarrier 2"
    ):
        load([header, *shifted])


def test_a_counted_user_without_rows_is_pointed_out(load):
    with pytest.warns(UserWarning, match="node 1 has no rows"):
        assert_holds(load([row for row in table(H, F) if row[1] != 1]), H, F[:, [0, 2]])


@pytest.mark.parametrize(
    ("names", "convert"),
    [
        (["Phase (deg)", "Amplitude"], lambda z: [np.angle(z, deg=True), abs(z)]),
        (["MAG", "angle"], lambda z: [abs(z), np.angle(z)]),
        (["Magnitude (dB)", "phase"], lambda z: [db(z), np.angle(z)]),
        (["gain_db", "phase", "magnitude"], lambda z: [db(z), np.angle(z), "n/a"]),
        (["Units", "gain"], lambda z: ["[DB]", db(z)]),
        (["gain", "unit", "phase"], lambda z: [abs(z), "amplitude", np.angle(z)]),
        (["gain", "unit"], lambda z: [db(z), "dB"] if z.real > 0 else [abs(z) ** 2, "linear"]),
        (["gain", "gain_unit"], lambda z: [db(z), "dB"]),
        (["gain_db", "unit"], lambda z: [db(z), "power"]),
        (["gain", "amplitude", "phi"], lambda z: [abs(z) ** 2, abs(z), np.angle(z)]),
        (["magnitude", "unit"], lambda z: [abs(z), "linear"]),
        (["gain_db", "unit"], lambda z: [db(z), "rack 7"]),
        (["gain", "unit"], lambda z: [abs(z) ** 2, "-"]),
    ],
    ids=lambda value: ",".join(value) if isinstance(value, list) else "",
)
def test_the_columns_say_the_unit(load, names, convert):
    assert_holds(load(with_values(names, convert)), H, F)


@pytest.mark.parametrize(
    ("names", "cells", "options", "message"),
    [
        (
            ["gain_db", "unit"],
            [1, "linear"],
            {},
            "line 2 is 'linear', which contradicts the header",
        ),
        (["gain", "unit"], [1, "dB"], {"unit": "gain"}, "contradicts --unit gain"),
        (["gain", "unit"], [1, "dBm"], {}, "line 2 is 'dBm'.*--unit"),
        (["magnitude"], [-3], {}, "magnitude on line 2 is -3.*--unit db"),
    ],
)
def test_a_unit_in_doubt_is_refused(load, names, cells, options, message):
    with pytest.raises(ValueError, match=message):
        load(with_values(names, lambda z: cells), **options)


def test_a_phase_beside_gain_asks_for_the_unit(load):
    rows = with_values(["Phase_rad", "Gain"], lambda z: [np.angle(z), abs(z) ** 2])
    with pytest.warns(UserWarning, match="--unit coefficient"):
        assert_holds(load(rows), H, F)
    assert_holds(load(rows, unit="gain"), H, F)


def wide(titles, convert):
    both, numbers = np.concatenate([H[:, None], F], axis=1), [2, -7, 10, -1]
    header = ["relay", *(title.format(n) for n in numbers for title in titles), "Node", "instance"]
    return [header] + [
        [k, *(v for z in both[n, node, k, [2, 0, 3, 1]] for v in convert(z)), node or "BS", n]
        for n, node, k in np.ndindex(both.shape[:3])
    ]


@pytest.mark.parametrize(
    ("titles", "convert", "options"),
    [
        (["{}"], lambda z: [db(z)], {}),
        (["SC {}"], lambda z: [abs(z) ** 2], {"unit": "gain"}),
        (["subcarrier_{}"], lambda z: [z], {}),
        (["sc{}"], lambda z: [db(z)], {}),
        (["h{}"], lambda z: [abs(z) * np.sign(z.real)], {"unit": "coefficient"}),
        (["gain_{}"], lambda z: [abs(z) ** 2], {}),
        (["tone {} (dB)"], lambda z: [db(z)], {}),
        (["re({})", "im({})"], lambda z: [z.real, z.imag], {}),
    ],
    ids=lambda value: value[0] if isinstance(value, list) else "",
)
def test_a_column_for_each_subcarrier(load, titles, convert, options):
    assert_holds(load(wide(titles, convert), ";", **options), H, F)


def test_a_wide_table_that_could_be_in_any_unit_asks(load):
    with pytest.raises(ValueError, match=r"name no unit.*--unit gain"):
        load(wide(["{}"], lambda z: [abs(z)]))


def test_what_else_a_wide_header_holds(load):
    def rows(*titles):
        return [["node", "relay", *titles], *([node, 0, -1, -2, -3] for node in ("bs", 0))]

    with pytest.warns(UserWarning, match="'N0'"):
        assert load(rows("sc-1", "sc-2", "N0"))[0].bs_gain.tolist() == [[10**-0.1, 10**-0.2]]
    for titles in ((-1, "DC", 1), ("gain", "gain.1", "gain.2")):
        with pytest.raises(ValueError, match="needs its subcarrier's number"):
            load(rows(*titles))
    with pytest.raises(ValueError, match="name no unit"):
        load(rows("h0", "h1", "h2"))


def test_a_unit_outside_the_header_is_not_lost(load):
    header, *body = table(H, F)
    with pytest.warns(UserWarning, match="a note says.*--unit db"):
        load([["# unit: dB"], header, *body])
    with pytest.raises(ValueError, match="line 6 is a second header"):
        load([header, *body[:4], [*header[:4], "gain_db"], *body[4:]])


def test_spaces_do_not_change_the_natural_order(load):
    names = {0: "User 1", 1: "User2", 2: "user_10"}
    assert_holds(load([[n, names.get(node, node), *rest] for n, node, *rest in table(H, F)]), H, F)


def test_savetxt_of_complex_numbers(tmp_path):
    header, *body = table(H, F, "parts")
    body = [[n, -1 if node == "bs" else node, k, i, complex(*z)] for n, node, k, i, *z in body]
    np.savetxt(tmp_path / "a.txt", body, header=" ".join([*header[:4], "gain"]))
    assert_holds(load_problems(tmp_path / "a.txt", bs_node=-1), H, F)


@pytest.mark.parametrize(
    ("delimiter", "in_header"), list(map(tuple, ["  ", ",,", "\t\t", ", ", " ,"]))
)
def test_numpys_savetxt(tmp_path, delimiter, in_header):
    header, *body = table(H, F, "db")
    header[-1] = "gain (dB)" if delimiter == in_header else "gain_db"
    body = [[n, -1 if node == "bs" else node, *rest] for n, node, *rest in body]
    titled = f"Simulated, run 3\n{in_header.join(header)}"
    np.savetxt(tmp_path / "a.txt", body, delimiter=delimiter, header=titled, footer="the end")
    with pytest.raises(ValueError, match="--bs-node"):
        load_problems(tmp_path / "a.txt")
    assert_holds(load_problems(tmp_path / "a.txt", bs_node=-1), H, F)


def test_a_first_column_may_be_called_hash(load):
    header, *body = table(H, F)
    assert_holds(load([["#", *header], *([n, *row] for n, row in enumerate(body))], " "), H, F)


def use_blocks_of(characters, monkeypatch):
    for name in ("_FIRST_CHARACTERS", "_BLOCK_CHARACTERS"):
        monkeypatch.setattr(splitting, name, characters)


@pytest.mark.parametrize(
    ("cell", "expected"),
    [("1,5e-1", 0.15), ("2.000", 2000), ("3", 3), ("1.5", "one decimal mark"), ("True", "'True'")],
)
def test_a_late_block_is_read_like_an_early_one(load, monkeypatch, cell, expected):
    use_blocks_of(1, monkeypatch)
    header, *body = table(H, F)
    rows = [header, *([*row[:4], str(row[4]).replace(".", ",")] for row in body)]
    rows[-1][4] = cell
    if isinstance(expected, str):
        with pytest.raises(ValueError, match=f"line {len(rows)} .*{expected}"):
            load(rows, ";")
    else:
        assert load(rows, ";")[-1].ms_gain[-1, -1, -2:].tolist() == [body[-2][4], expected]


@pytest.mark.parametrize("block", [30, 500, 2**21])
def test_blocks_change_neither_values_nor_line_numbers(load, monkeypatch, block):
    use_blocks_of(block, monkeypatch)
    header, *body = table(H, F)
    notes = ['"two\nlines, and ""more"""', '5" mast', ""]
    body = [[*row, notes[n % 3]] for n, row in enumerate(body)]
    rows = [[*header, "note"], *body[:9], [], ["# a comment, with; marks"], header, *body[9:]]
    assert [p.ms_gain.tolist() for p in load(rows)] == [
        [[[abs(z) ** 2 for z in link] for link in user] for user in instance] for instance in F
    ]
    line = text(rows[:-2]).count("\n") + 1
    for place, cell, message in ((4, "1\x002", "gain on"), (3, "3x", "correct"), (5, '"a', "on")):
        faulty = [*rows[-2][:place], cell, *rows[-2][place + 1 :]]
        with pytest.raises(ValueError, match=rf"{message} line {line}\b"):
            load([*rows[:-2], faulty, rows[-1][:5]])


def edit_workbook(path, *replacements):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, part in parts.items():
            for pattern, replacement in replacements:
                part = re.sub(pattern, replacement, part)
            archive.writestr(name, part)


@pytest.mark.parametrize("promise", ["", 'fullCalcOnLoad="1"'])
@pytest.mark.parametrize("saved", ["", "0", r"\1"], ids=["nothing", "zero", "value"])
def test_formulas_count_only_with_their_values(tmp_path, promise, saved):
    save_workbook(tmp_path / "a.xlsx", data=with_values(["gain_db"], lambda z: [f"={db(z)}"]))
    values = r"<f>(.*?)</f><v ?(/>|></v>)", rf"<f>\1</f><v>{saved}</v>"
    edit_workbook(tmp_path / "a.xlsx", values, ('fullCalcOnLoad="1"', promise))
    if saved == r"\1":
        assert_holds(load_problems(tmp_path / "a.xlsx"), H, F)
    else:
        with pytest.raises(ValueError, match=r"line 2 has no calculated value. Open .* save it"):
            load_problems(tmp_path / "a.xlsx")


def test_a_workbooks_numbers_stand_beside_text_with_decimal_commas(tmp_path):
    rows = table(H, F, "db")
    rows[5][4] = str(rows[5][4]).replace(".", ",")
    save_workbook(tmp_path / "a.xlsx", data=rows)
    assert_holds(load_problems(tmp_path / "a.xlsx"), H, F)
