"""The participants' table, as people save it."""

import pytest

from shrinkparc.errors import StudyError
from shrinkparc.readers.participants import Participants

SUBJECTS = ["01", "02", "03", "04"]


def read(tmp_path, text, subjects=SUBJECTS):
    (tmp_path / "people.csv").write_text(text, encoding="utf-8")
    return Participants(tmp_path / "people.csv", subjects)


@pytest.mark.parametrize(
    "text",
    [
        "participant_id\tgroup\tage\nsub-01\tb\t1.5\nsub-02\ta\t2\nsub-03\tb\t3\nsub-04\ta\t4\n",
        "\ufeffMy study;;\r\nSubject;Group;Age\r\n4;a;4\r\n3; B ;3\r\n2;a;2\r\n1;b;1,5\r\n1;b;1,5\r\n;;\r\n",
        "subject,group,age\n01,é,1.5\n02,a.,2\n03,e\u0301,3\n04,\uff41,4\n",
        ",subject,group,age\n0,1.0,b,1.5\n1,2.0,a,2\n,subject,group,age\n2,3.0,b,3\n3,4.0,a,4\n",
    ],
)
def test_ordinary_files_give_the_same_values(tmp_path, text):
    table = read(tmp_path, text)
    assert table.column("age", SUBJECTS).values.tolist() == [1.5, 2, 3, 4]
    assert table.column("group", SUBJECTS).values.tolist() == [1, 0, 1, 0]
    assert not table.unmatched


def test_gaps_and_strangers(tmp_path):
    table = read(tmp_path, "subject,drug,age\n01,none,None\n02,SSRI,3\n03,n/a,\n09,SSRI,4\n")
    assert (table.lacking("drug"), table.lacking("age"), table.unmatched) == (["03"], ["01", "03"], ["09"])


@pytest.mark.parametrize(
    ("rows", "said"),
    [
        ("01,30\n02,31\n03,89+\n04,40", r"line 4: '89\+'"),
        ("01,30 y\n02,31 y\n03,32 y\n04,40 y", "line 2: '30 y'"),
        ('01,"1,200"\n02,3.5\n03,4\n04,5', "line 2: '1,200'"),
        ("01,30\n02,inf\n03,4\n04,5", "infinite"),
        ("01,30\n1,31", "lines 2 and 3"),
        ("x,30\ny,31", "none of the study's"),
    ],
)
def test_what_is_ambiguous_is_refused(tmp_path, rows, said):
    with pytest.raises(StudyError, match=said):
        read(tmp_path, f"subject,age\n{rows}\n").column("age", SUBJECTS)


def test_ids_that_differ_only_by_zeros_stay_apart(tmp_path):
    assert read(tmp_path, "subject,age\n1,5\n01,6\n", ["01", "1"]).column("age", ["01", "1"]).values.tolist() == [6, 5]
    with pytest.raises(StudyError, match="could be 01, 1"):
        read(tmp_path, "subject,age\n001,5\n", ["01", "1"])
