"""pybids and Workbench read the results, and FreeSurfer's annotations can hold them."""

import json

import nibabel as nib
import numpy as np
import pytest
from bids import BIDSLayout, BIDSLayoutIndexer
from hypothesis import given
from hypothesis import strategies as st
from studies import Study, command, needs_program, planted, run, write_tsv

from shrinkparc.derivatives.colours import named_parcels
from shrinkparc.readers.atlases.parcels import Parcel

NAMES = ["motor", "task", "a <b> & é"]


def finished(study):
    """Run a study whose names could each pass for one of BIDS's."""
    for row in study.rows:
        row["subject"] = "sub-" + row["subject"]
    run(study.set("shrinkage", methods=["guided"], design="all-data"))
    return study.output


@pytest.fixture(scope="module")
def volume(tmp_path_factory):
    study = Study(tmp_path_factory.mktemp("volume"), "volume", subjects=3).refined()
    lookup = write_tsv(study.folder / "names.tsv", {"index": [10, 20, 30], "name": NAMES})
    study.settings["rois"] = {"parcels": {"image": "atlas.nii.gz", "lookup": lookup.name}}
    return finished(study)


@pytest.fixture(scope="module")
def surface(tmp_path_factory):
    folder = tmp_path_factory.mktemp("surface")
    atlas = {"image": ["lh.mine.annot", "rh.mine.annot"], "sides": "separate"}
    study = Study(folder, subjects=0, rois={"cortex": atlas}).set("parcellation", algorithm="refine", k="atlas")
    colours = np.array([[200, 0, 0, 0], [0, 200, 0, 0], [0, 0, 200, 0]])
    for side, annot in enumerate(atlas["image"]):
        nib.freesurfer.write_annot(folder / annot, np.arange(60) // 20, colours, ["motor", "visual", "default"])
        for subject, session in np.ndindex(3, 2):
            series = planted([subject, session, side], size=60, subject=subject)[0].astype("f4")
            name = f"{annot[:2]}.{subject}_{session}.func.gii"
            nib.GiftiImage(darrays=list(map(nib.gifti.GiftiDataArray, series))).to_filename(folder / name)
            study.rows.append({"subject": f"0{subject + 1}", "session": session + 1, "bold": name, "tr": 2})
    return finished(study)


@pytest.mark.parametrize(("kind", "extension", "files"), [("volume", ".nii.gz", 1), ("surface", ".label.gii", 2)])
def test_pybids_opens_a_study(request, kind, extension, files):
    output = request.getfixturevalue(kind)
    layout = BIDSLayout(output, is_derivative=True)
    assert (layout.get_subjects(), layout.get_sessions(), layout.get_runs()) == (["01", "02", "03"], ["1", "2"], [1])
    maps = layout.get(subject="02", suffix="dseg", desc="guided", extension=extension)
    assert [file.get_metadata()["Method"] for file in maps] == ["guided"] * files
    (of_run,) = layout.get(subject="02", session="2", run=1, suffix="timeseries")
    assert len(of_run.get_df()) == 60
    assert of_run.get_metadata()["OtherColumns"]["session"] == {"Description": "The session"}
    tidy = BIDSLayout(
        output, is_derivative=True, indexer=BIDSLayoutIndexer(ignore=["work", "logs", "matrices", "replaced"])
    )
    assert set(tidy.get(subject="02", return_type="file")) >= set(map(str, output.glob("sub-02/func/*")))
    assert not [path for path in tidy.get(return_type="file") if "/work/sub-" in path]
    assert "Description" in json.loads((output / "gains.json").read_text())["OtherColumns"]["subjects"]


@needs_program("wb_command")
def test_workbench_takes_a_volumes_labels(volume, tmp_path):
    (labels,) = volume.glob("sub-01/func/*guided_dseg.nii.gz")
    command("wb_command", "-volume-label-export-table", labels, 1, tmp_path / "table.txt")
    lines = (tmp_path / "table.txt").read_text().splitlines()
    assert (lines[::2], [line.split()[0] for line in lines[1::2]]) == (NAMES, ["10", "20", "30"])
    command("wb_command", "-volume-label-to-roi", labels, tmp_path / "task.nii", "-name", "task")
    np.testing.assert_array_equal(nib.load(tmp_path / "task.nii").get_fdata(), nib.load(labels).get_fdata() == 20)


@needs_program("wb_command")
@pytest.mark.parametrize("kind", ["volume", "surface"])
def test_workbench_names_the_maps_of_a_probseg(request, kind):
    files = list(request.getfixturevalue(kind).glob("**/*guided_probseg.*i*"))
    assert len(files) >= 4
    for file in files:
        names = json.loads(file.with_name(file.name.split(".")[0] + ".json").read_text())["LabelMap"]
        assert command("wb_command", "-file-information", file, "-only-map-names").splitlines() == names


def test_the_right_hemisphere_keeps_its_names_in_an_annotation(surface, tmp_path):
    image = nib.load(next(surface.glob("sub-01/func/*hemi-R*guided_dseg.label.gii")))
    table = image.labeltable.labels
    colours = (255 * np.array([label.rgba for label in table])).astype(int)
    nib.freesurfer.write_annot(tmp_path / "rh.annot", image.agg_data(), colours, [label.label for label in table])
    annotation, _, _ = nib.freesurfer.read_annot(tmp_path / "rh.annot", orig_ids=True)
    packed = (colours[:, :3] @ [1, 2**8, 2**16]).tolist()
    assert [packed.index(value) for value in annotation] == image.agg_data().tolist()


@given(st.lists(st.tuples(*[st.sampled_from([0, 4, 251, 255])] * 3), min_size=2, max_size=30))
def test_colours_differ_and_the_first_to_have_one_keeps_it(colours):
    atlas = [Parcel(number, "a", colour) for number, colour in enumerate([(9, 9, 9), *colours], 1)]
    written = [parcel.colour for parcel in named_parcels(len(atlas), atlas)][1:]
    assert len({*written, (0, 0, 0), (255, 255, 255)}) == len(colours) + 2
    for colour in set(colours) - {(0, 0, 0), (255, 255, 255)}:
        assert written[colours.index(colour)] == colour
