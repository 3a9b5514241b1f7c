import csv
import io
import shutil
import subprocess

import pytest
from reporting.made_up import all_tables, metrics, results

from faa_lightning._reporting.latex_table import latex_text
from faa_lightning._reporting.result_tables import difference_table, rate_table, result_tables
from faa_lightning._reporting.table import csv_text, number

ODD = [
    "=1+1",
    "@sum",
    "-5",
    " +x",
    "[a] & 100% #1_b",
    "*~^{}$\\input{x}",
    '<|>"`--',
    "é ą 中 λ",
    'a,"b"',
    "long " * 30,
]


def summary_of(labels):
    return results({label: metrics([50 + i, 52 + i]) for i, label in enumerate(labels)}).summary


def test_the_terminal_shows_the_main_figures_and_the_tables_all():
    found = results(
        {
            "mine": metrics([70, 72, 74], [-14, -14, -11], times=[1.5, 2.5, 3.5], other=[69, 70, 71]),
            "uniform": metrics([60, 61, 62]),
        },
        notes=["Mind the gap."],
    )
    lines = [" ".join(line.split()) for line in str(found).splitlines()]
    assert "mine 72.00 ± 4.97 - -13.00 66.7 2.50" in lines
    assert "uniform 61.00 ± 2.48 -11.00 ± 2.48 -10.00 0.0 -" in lines
    assert lines[-1] == "Note: Mind the gap."
    lines = [" ".join(line.split()) for line in all_tables(found).splitlines()]
    assert "mine 72.00 ± 4.97 - 7.20 2.50 3.50" in lines
    assert "uniform 61.00 ± 2.48 -11.00 ± 2.48 6.10 - -" in lines
    assert "mine -13.00 -11.00 66.7 0.03000 0.400" in lines
    assert "mine 0.1800 voltage 100.0 25.0 50.0 100.0" in lines
    assert "mine 72.00 70.00 +2.00" in lines
    assert "Realized sidelobes" not in lines


def test_the_gap_to_the_best_is_negative_in_either_order():
    rows = rate_table(summary_of(["low", "middle", "high"])).rows
    assert [row.get("to_best") for row in rows] == [-2, -1, None]


def test_realized_sidelobes_show_where_they_differ():
    found = results({"uniform": metrics([60, 61], psll_realized_db=[-8, -7])})
    assert "-10.00 0.0 -7.50" in " ".join(str(found).split())
    assert "uniform -10.00 -7.50 -7.00" in " ".join(all_tables(found).split())


def test_long_labels_wrap_within_the_width_and_lose_nothing():
    text = str(results({"x" * 150 + "1": metrics([1, 2]), "中" * 60: metrics([1, 3])}))
    assert max(len(line) + line.count("中") for line in text.splitlines()) <= 110
    assert text.count("中") == 60


def test_one_channel_has_no_intervals():
    text = str(results({"gain": metrics([5.0], times=0.1), "full": metrics([6.0])}))
    assert "-1.00" in text
    assert "±" not in text


@pytest.mark.parametrize(("share", "text"), [(1, "100.0"), (0.9996, ">99.9"), (0.0004, "<0.1"), (0, "0.0")])
def test_a_share_is_never_rounded_to_all_or_none(share, text):
    assert number(share, "share") == text


def test_csv_keeps_labels_as_text_and_numbers_as_numbers():
    rows = list(csv.DictReader(io.StringIO(csv_text(rate_table(summary_of(ODD))))))
    assert [row["selector"] for row in rows] == [f"'{label}" for label in ODD[:4]] + ODD[4:]
    assert float(rows[0]["to_best"]) == -9
    assert float(rows[0]["rate_em_ci95"]) == pytest.approx(12.7062047, abs=1e-6)
    assert rows[0]["decision_ms"] == ""


def test_latex_names_built_in_selectors_as_the_paper_does_unless_that_clashes():
    lines = latex_text(rate_table(summary_of(["ia_zpa", "uniform", "Uniform"]))).splitlines()
    assert [line.split(" & ")[0] for line in lines[-5:-2]] == ["IA-ZPA", "uniform", "Uniform"]


@pytest.mark.skipif(not (shutil.which("pdflatex") and shutil.which("pdftotext")), reason="needs LaTeX")
def test_latex_compiles_and_prints_labels_as_they_are(tmp_path):
    summary = summary_of(ODD)
    tables = [*result_tables(summary), difference_table(summary_of(ODD[3:7]))]
    body = "\n\n".join(map(latex_text, tables))
    assert body.isascii()
    head = r"\documentclass{article}\usepackage{booktabs}\pdfpagewidth=40cm\begin{document}"
    (tmp_path / "t.tex").write_text(f"{head}\n{body}\\end{{document}}")
    subprocess.run(["pdflatex", "-interaction=batchmode", "t.tex"], cwd=tmp_path, check=True)
    text = subprocess.check_output(["pdftotext", "-layout", "t.pdf", "-"], cwd=tmp_path, text=True)
    for printed in ("[a] & 100% #1", r"{}$\input{x}", "<|>", "--", "(U+4E2D)"):
        assert printed in text
