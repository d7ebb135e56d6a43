"""A page's messages can be sent to others: they have no backtick, and no local folder. All data are simulated."""

import html

import pytest
from studies import Study, volume, write_image

from shrinkparc.report.common.shareable import Shareable

FILES = ["/home/a b/raw/s1/func/bold.nii", "/home/a b/raw/s2/func/bold.nii", "/home/a b/bids/sub-1_bold.nii"]


@pytest.mark.parametrize(
    ("message", "shown"),
    [
        (f"{FILES[2]} is short. Set `tr`.", "sub-1_bold.nii is short. Set “tr”."),
        (f"{FILES[0]} equals ({FILES[1]}).", "s1/func/bold.nii equals (s2/func/bold.nii)."),
        ("Run `ls /home/a b/new/my file.txt`.", "Run “ls my file.txt”."),
        ("The prior /mnt/old/prior/ is in '/my study/out'.", "The prior prior/ is in 'out'."),
        ("See https://a.org/b/c, n/a, 1 / 2 and </b></i>.", "See https://a.org/b/c, n/a, 1 / 2 and </b></i>."),
    ],
)
def test_a_path_keeps_only_what_tells_it_from_the_others(message, shown):
    assert Shareable(FILES, ["/my study"]).text(message) == shown


def test_neither_page_has_a_backtick_or_a_local_folder(tmp_path):
    study = Study(tmp_path / "my secret", "volume", subjects=3, sessions=1)
    del study.rows[0]["tr"]
    write_image(study.bold(0), volume(0), tr=1)
    output = study.run("report").output
    for name in ("report.html", "sub-01.html"):
        page = html.unescape((output / name).read_text())
        assert "s1_1_1.nii.gz has a TR of 1 s by its header alone" in page
        assert "as “tr” in the study file" in page
        assert "secret/" not in page
        assert str(tmp_path) not in page
