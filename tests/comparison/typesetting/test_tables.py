import csv
import io
import re

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from precond.cli.console import one_line
from precond.comparison.typesetting import figures, tables

names = st.text(st.sampled_from('ab1 _-+=@%&$#{}[]\\~^<>|*`,"\n\r\t\x1b\udcff'), min_size=1, max_size=12)


def frame(name):
    return pd.DataFrame({"matrix": [name], "n": [3], "shift": [-0.1]})


@given(names)
def test_csv_keeps_text_as_text_and_numbers_as_numbers(name):
    _, (cell, n, shift) = csv.reader(io.StringIO(tables.to_csv(frame(name))))
    assert not cell.lstrip().startswith(tuple("=+-@"))
    assert cell.removeprefix("'") == one_line(name)
    assert (n, shift) == ("3", "-0.1")


@given(names)
def test_markdown_keeps_its_columns_and_opens_no_markup(name):
    _, _, line = tables.to_markdown(frame(name)).splitlines()
    bare = re.sub(r"\\.", "", line)
    assert bare.count("|") == 4
    assert not set(bare) & set("`*[]<>&~$")


@given(names)
def test_latex_has_no_special_character_left(name):
    bare = re.sub(r"\\text[a-z]+\{\}|\\[&%$#_{}]|\{[][*-]\}", "", tables.latex_text(name))
    assert not set(bare) & set("&%$#_{}\\~^<>|[]*\n\r")
    assert "--" not in tables.latex_text(name)


def test_a_table_in_each_format(tmp_path):
    texts = [
        tables.write_table(frame("1138_bus"), tmp_path / "new" / f"t.{kind}").read_text()
        for kind in ("csv", "md", "tex")
    ]
    assert texts[0] == "matrix,n,shift\n1138_bus,3,-0.1\n"
    assert texts[1].splitlines()[2] == "| 1138_bus |  3 |  -0.1 |"
    assert "\\midrule\n1138\\_bus & 3 & -0.1 \\\\\n\\bottomrule" in texts[2]


def test_a_failed_write_keeps_the_old_file(tmp_path):
    path = tables.write_text("old", tmp_path / "t.md")
    with pytest.raises(UnicodeEncodeError):
        tables.write_text("new \udcff", path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize("name", [r"$\frac$", "a$b", r"\$x^$", "line\nbreak\udcff"])
def test_a_name_in_a_figure_is_drawn_as_it_is(name, tmp_path):
    figure, axes = figures.subplots()
    axes.set_title(figures.literal(name))
    svg = figures.save(figure, tmp_path / "f.svg").read_text()
    assert f"<!-- {one_line(name)} -->" in svg


def test_a_figure_is_vector_of_column_width_and_repeatable(tmp_path):
    def draw(name):
        figure, axes = figures.subplots()
        axes.plot([1, 2], **figures.series(1))
        return figures.save(figure, tmp_path / name).read_bytes()

    pdf = draw("a.pdf")
    assert pdf == draw("b.pdf")
    assert b"/MediaBox [ 0 0 239.76 " in pdf
    assert b"/Subtype /Image" not in pdf
    assert b"/Type3" not in pdf


def test_series_differ_without_their_colours():
    looks = [figures.series(index) for index in range(11)]
    assert len({look["marker"] for look in looks}) == 11
    assert len({look["linestyle"] for look in looks[:7]}) == 7
