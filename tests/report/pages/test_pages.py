"""What a person's page says and holds. All data are simulated."""

import base64
import gzip
import hashlib
import html
import json
import re

import numpy as np
import pytest
from studies import Study, read_tsv, volume, write_image, write_tsv
from trees import sphere

from shrinkparc import layout
from shrinkparc.report.pages import layers, scenes, writer


def unpack(packed):
    return np.frombuffer(gzip.decompress(base64.b64decode(packed["gzip"])), packed["dtype"])


def maps_in(page):
    return json.loads(re.search(r'<script id="maps"[^>]*>(.*?)</script>', page.read_text())[1])


def words_beside_the_viewer(page):
    aside = re.search("<aside>(.*)</aside>", page.read_text(), re.DOTALL)[1]
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", aside)).split())


def test_a_page_holds_that_persons_own_map_and_verdict(tables):
    results = tables.refined().set("shrinkage", methods=["guided"], design="all-data").run("report")
    script = next(results.output.glob("viewer/study-*.js")).read_text()
    roi = json.loads(script[script.index("{") : script.rindex(";")])["rois"]["all"]
    group = roi["groups"]["3"]
    n_departures = 0
    for subject in results.summary.subjects:
        page = results.output / f"sub-{subject}.html"
        departures = unpack(maps_in(page)["all/3/guided"]["departures"]["own"])
        n_departures += np.count_nonzero(departures)
        labels = np.where(departures, departures, unpack(group["labels"]))
        published = read_tsv(results.path(subject, "guided")).set_index("region").label
        assert (10 * labels).tolist() == published[roi["regions"]].tolist()

        row = results.table("validation").query("subject == @subject and method == 'guided'").iloc[0]
        verdict = re.search(r"method guided (.*?)method raw", words_beside_the_viewer(page))[1]
        assert f"It is {row.gain:+.1f}%" in verdict
        assert f"{row.retest:.0f}% of it" in verdict
        cohort = results.table("validation_summary").query("method == 'guided'").iloc[0]
        assert f"a gain of {cohort.gain:+.1f}%, and {cohort.retest:.0f}% the same" in verdict
        assert ("unseen data better than" in verdict) == (row.low > 0) == ("Do not read" not in verdict)
    assert n_departures


def test_a_page_tells_what_was_lost_and_has_its_own_warnings_alone(tables):
    scan = read_tsv(tables.bold(2))  # subject 02's first
    scan.iloc[:, :5] = 0
    write_tsv(tables.bold(2), scan)
    output = tables.set("preprocessing", drop_volumes=4).run("pages").output
    first, second = (words_beside_the_viewer(output / f"sub-{subject}.html") for subject in ("01", "02"))
    assert "made from 56 volumes, or 1.9 minutes" in first
    assert "ses-1 run-1 60 4 56 0 ses-2 run-1 60 4 0 56" in first
    assert "19 of 24 regions are mapped" in first
    assert "This person has no signal" not in first
    assert "This person has no signal in 5 of the 24." in second
    assert "Subject 02" in second
    assert "Subject 02" not in first


def test_who_is_left_out_has_no_page(tables):
    tables.set("preprocessing", min_minutes=1).add(5, 1, volumes=20)
    results = tables.run("pages")
    assert set(results.table("exclusions").subject) == {"05"}
    assert sorted(page.name for page in results.output.glob("sub-*.html")) == [f"sub-0{n}.html" for n in range(1, 5)]
    assert 'id="next"' not in (results.output / "sub-04.html").read_text()


@pytest.mark.parametrize("name", ["sub-01.html", "viewer/page.js"])
def test_a_users_file_of_a_pages_name_is_not_overwritten(tables, name):
    (tables.output / name).parent.mkdir(parents=True)
    (tables.output / name).write_text("fMRIPrep's, or the user's own")
    assert "was not written by shrinkparc" in tables.problems()


def test_further_methods_give_way_to_a_pages_size(tables, monkeypatch):
    monkeypatch.setattr(layers, "MOST_BYTES", 10)
    page = tables.set("parcellation", k=[3, 2]).run("pages").output / "sub-01.html"
    assert list(maps_in(page)) == ["all/3/global", "all/2/global"]
    assert "it leaves out the raw maps" in page.read_text()


def who_has_a_warning(results):
    pages = json.loads((results.output / layout.page_list).read_text())
    return [subject for subject, page in pages.items() if page["has_warning"]]


@pytest.mark.parametrize(
    ("doubtful", "opening"), [("01 02 03 04", "Every subject: "), ("02 04", "Subjects 02, 04: "), ("03", "")]
)
def test_a_warning_belongs_to_all_whom_it_concerns(tmp_path, doubtful, opening):
    study = Study(tmp_path, "volume", sessions=1)
    for index, row in enumerate(study.rows):
        row.pop("tr", None)
        write_image(study.bold(index), volume(index, subject=index), tr=1 if row["subject"] in doubtful else 2)
    results = study.run("report")
    (warning,) = [text for text in study.warnings().splitlines() if "has a TR of" in text]
    assert warning.startswith(f"{opening}{tmp_path}")
    for subject in results.summary.subjects:
        words = words_beside_the_viewer(results.output / f"sub-{subject}.html")
        assert (warning.replace(f"{tmp_path}/", "").replace("`tr`", "“tr”") in words) == (subject in doubtful)
    flagged = [] if opening == "Every subject: " else doubtful.split()
    assert who_has_a_warning(results) == flagged
    assert results.page().count("has a warning") == len(flagged)


def test_a_name_in_a_warnings_text_does_not_make_it_that_persons(tables):
    tables.settings["rois"] = {"subject 01": tables.refined().settings["rois"]["all"]}
    scan = read_tsv(tables.bold(2))  # subject 02's first
    scan.iloc[:, :5] = 0
    write_tsv(tables.bold(2), scan)
    results = tables.set("shrinkage", methods=["guided"]).run("pages")
    assert "in ROI 'subject 01'" in results.summary.warnings[0]
    assert who_has_a_warning(results) == ["02"]


@pytest.mark.parametrize("winding", [1, -1])
def test_a_drawn_mesh_faces_outward_and_shows_each_vertex_around_its_place(winding):
    points, faces = sphere(200)
    mesh = scenes.drawn_mesh(points, faces[:, ::winding])
    drawn, triangles, vertices = (
        unpack({"gzip": a.gzip, "dtype": a.dtype}) for a in (mesh.points, mesh.triangles, mesh.vertices)
    )
    drawn = drawn.reshape(-1, 3)
    assert (np.linalg.det(drawn[triangles.reshape(-1, 3)]) > 0).all()
    assert set(vertices) == set(range(200))
    longest_edge = np.linalg.norm(points[faces[:, 0]] - points[faces[:, 1]], axis=1).max()
    assert np.linalg.norm(drawn - points[vertices], axis=1).max() < 0.7 * longest_edge


def test_the_licence_of_all_that_the_viewer_bundles_is_shipped():
    _, *pieces = re.split(r"\n---- (.+) ----\n", writer.COPIED["niivue.LICENSE.txt"].read_text())
    licences = dict(zip(pieces[::2], pieces[1::2]))
    for name in ("Roboto", "Blosc", "Bitshuffle", "FastLZ", "LZ4", "Snappy", "zlib", "Zstandard"):
        assert "as is" in licences[name].lower().replace("-", " "), name


def test_the_viewer_is_the_build_that_its_licence_names():
    checksum = hashlib.sha256(writer.COPIED["niivue.umd.js"].read_bytes()).hexdigest()
    assert f"SHA-256: {checksum}" in writer.COPIED["niivue.LICENSE.txt"].read_text()
