"""A notebook shows what the terminal shows, as tables, lists and paragraphs."""

from xml.etree import ElementTree

from hypothesis import given
from hypothesis import strategies as st

import demovar as dv
from demovar._base import text

WORDS = st.lists(st.text("ab<>&\"'σ$1.", min_size=1, max_size=9), min_size=1, max_size=4).map(" ".join)


def parsed(shown):
    return ElementTree.fromstring(shown._repr_html_().replace("<br>", "<br/>"))


def cells(root):
    return [[cell.text or "" for cell in row] for row in root.iter("tr")]


@given(
    st.lists(st.tuples(WORDS, WORDS | st.just(""), WORDS), min_size=1, max_size=5),
    st.text("<>", min_size=3, max_size=3),
)
def test_any_table_comes_back_cell_for_cell(rows, align):
    root = parsed(text.summary(text.table(["", "b", "c"], rows, align)))
    assert cells(root) == [["", "b", "c"], *map(list, rows)]


@given(st.lists(st.lists(WORDS, min_size=1, max_size=12).map(" ".join), min_size=2, max_size=4))
def test_prose_and_notes_come_back_word_for_word(texts):
    root = parsed(text.summary(text.paragraph(texts[0]), notes=texts[1:]))
    assert root.find("p").text == texts[0]
    assert [item.text for item in root.iter("li")] == texts[1:]


def test_wrapping_at_a_hyphen_or_before_a_minus_sign_changes_nothing():
    note, prose = "x" * 72 + " density-independent", "y" * 87 + " - 1 is a sum"
    root = parsed(text.summary(text.paragraph(prose), notes=[note]))
    assert (root.find("p").text, [item.text for item in root.iter("li")]) == (prose, [note])


def test_a_caption_stays_apart_from_its_table_and_short_lines_stay_short():
    root = parsed(text.summary("One\nTwo\n" + text.table(["name", "n"], [["a", "10"], ["bb", "2"]])))
    assert [child.tag for child in root] == ["p", "div"]
    assert list(root.find("p").itertext()) == ["One", "Two"]
    assert [cell.get("style") for cell in root.iter("th")] == ["text-align:left", "text-align:right"]


def test_fits_and_risks_show_their_own_numbers():
    fit = dv.fit_counts(dv.datasets.load("simulated_counts"), model="logistic", sigma2_d=0.5)
    assert ["Carrying capacity", "K", text.figure(fit.params["K"])] in [row[:3] for row in cells(parsed(fit))]
    risk = dv.extinction_risk(fit, draws=20)
    assert ["50 years", text.percent(risk.probability(50))] in [row[:2] for row in cells(parsed(risk))]
