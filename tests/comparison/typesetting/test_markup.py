import pytest

from precond.comparison.typesetting.markup import Math, figure_text, html_text, latex_text, markdown_text
from precond.errors import InputError


@pytest.mark.parametrize(
    ("escape", "as_math", "as_text"),
    [
        (latex_text, r"5\% $x_1$", r"5\% \$x\_1\$"),
        (markdown_text, "5% $x_1$", r"5% \$x_1\$"),
        (figure_text, "5% $x_1$", r"5% \$x_1\$"),
        (html_text, "5% $x_1$", "5% <span>$</span>x_1<span>$</span>"),
    ],
)
def test_only_a_math_label_has_mathematics(escape, as_math, as_text):
    assert (escape(Math("5% $x_1$")), escape("5% $x_1$")) == (as_math, as_text)


def test_a_formula_does_not_end_its_markdown_cell():
    assert "|" not in markdown_text(Math(r"$|x| \|y\|$"))


@pytest.mark.parametrize(
    "text", ["plain", "$x", "$x$ $", r"$\frac$", r"$\input{other}$", "$x$\n", "$5%$", "$a & b$", "$#$"]
)
def test_a_formula_that_cannot_be_set_is_refused_at_once(text):
    with pytest.raises(InputError):
        Math(text)
