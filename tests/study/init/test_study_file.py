"""The study file of `init` fits on a screen, says what was chosen, and tells where the other options are."""

import re

import numpy as np
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st
from studies import ROOT, Study, box, volume, write_image, write_tsv
from trees import VERTICES, fill, fmriprep, write_dtseries, write_labels

from shrinkparc.cli import main
from shrinkparc.study.config import schema
from shrinkparc.study.config.studyfile import merge, parse_yaml, read_settings
from shrinkparc.study.init.short_yaml import lay_out

MNI = "MNI152NLin2009cAsym"
DEEP = "/".join(["a folder with a long_name"] * 6)
RECIPE = {"confounds": "paper", "detrend": True, "band_pass": [0.01, 0.1], "filter_padding": "even"}
SESSIONS = {"sessions": ["1", "2"]}
FITTED = {
    "shrinkage": {"design": "all-data", "methods": ["guided", "global"], **SESSIONS},
    "parcellation": {"algorithm": "refine", "k": "atlas"},
}


@pytest.fixture(autouse=True)
def in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def derivative(folder, *forms):
    """Write three people's two sessions, each in these forms."""
    stems = [f"sub-{subject}/ses-{ses}/func/sub-{subject}_ses-{ses}_task-rest" for subject in "abc" for ses in "12"]
    fill(folder / "data", [f"{stem}_{end}" for stem in stems for end in (*forms, "desc-confounds_timeseries.tsv")])


# Each of these writes a kind of folder. It returns the flags of `init`, and the study that is meant, without defaults.


def fmriprep_volumes(folder):
    fmriprep(folder / "data")
    write_image(folder / "aal.nii.gz", box() * np.int16(7))
    write_tsv(folder / "names.tsv", [{"index": 7, "name": "motor, left"}])
    return ["--roi", "aal.nii.gz", "--labels", "motor, left", "--lookup", "names.tsv", "--k", "3", "4"], {
        "bids": {"root": "data", "format": "volume", "task": "rest", "space": MNI},
        "rois": {"aal": {"image": "aal.nii.gz", "labels": ["motor, left"], "lookup": "names.tsv"}},
        "preprocessing": RECIPE | {"smoothing_fwhm": 6},
        "shrinkage": SESSIONS,
        "parcellation": {"k": [3, 4]},
    }


def no_atlas(folder):
    fmriprep(folder / "data", sessions=1)
    return [], {
        "bids": {"root": "data", "format": "volume", "task": "rest", "space": MNI},
        "rois": {"roi": {}},
        "preprocessing": RECIPE | {"smoothing_fwhm": 6},
    }


def named_atlas(folder):
    derivative(folder, "space-fsLR_den-91k_bold.dtseries.nii", f"space-{MNI}_desc-preproc_bold.nii.gz")
    return ["--atlas", "schaefer400"], FITTED | {
        "bids": {"root": "data", "format": "cifti", "task": "rest", "space": "fsLR"},
        "rois": {"schaefer400": {"atlas": "schaefer400"}},
        "preprocessing": RECIPE,
    }


def two_files_and_meshes(folder, within="."):
    forms = [f"hemi-{hemi}_space-fsLR_den-{den}_bold.func.gii" for hemi in "LR" for den in ("32k", "59k")]
    derivative(folder, *forms)
    (folder / within).mkdir(parents=True, exist_ok=True)
    atlas = [f"{within}/hemi-{hemi}_den-32k.label.gii" for hemi in "LR"]
    meshes = [f"{within}/{side}.surf.gii" for side in ("lh", "rh")]
    for labels, mesh in zip(atlas, meshes):
        write_labels(folder / labels, np.arange(VERTICES) % 2)
        (folder / mesh).touch()
    return ["--atlas", *atlas, "--mesh", *meshes, "--tr", "2"], FITTED | {
        "bids": {"root": "data", "format": "gifti", "task": "rest", "space": "fsLR", "den": "32k", "hemi": ["L", "R"]},
        "tr": 2,
        "rois": {"cortex": {"image": atlas}},
        "mesh": {"left": meshes[0], "right": meshes[1]},
        "preprocessing": RECIPE,
    }


def long_paths(folder):
    return two_files_and_meshes(folder, DEEP)


def hcp(folder):
    for subject in range(3):
        run = folder / f"data/10{subject}/MNINonLinear/Results/rfMRI_REST1_LR"
        run.mkdir(parents=True)
        write_dtseries(run / "rfMRI_REST1_LR_Atlas_MSMAll_hp2000_clean.dtseries.nii", subject)
    return [], {
        "scans": "study_scans.tsv",
        "rois": {"cortexleft": {"structure": ["cortex_left"]}},
        "preprocessing": {"filter_padding": "even"},
    }


def spm(folder):
    for subject in range(3):
        write_image(folder / f"data/s{subject}/swrarest.nii", volume(subject))
        np.savetxt(folder / f"data/s{subject}/rp_arest.txt", np.zeros((60, 6)))
    write_image(folder / "mask.nii.gz", box())
    return ["--roi", "mask.nii.gz"], {
        "scans": "study_scans.tsv",
        "rois": {"mask": {"image": "mask.nii.gz"}},
        "preprocessing": RECIPE | {"confounds": "all"},
    }


def tables(folder):
    assert Study(folder / "data").file
    return [], {"scans": "data/scans.tsv", "preprocessing": {"filter_padding": "even"}, "shrinkage": SESSIONS}


def tables_and_networks(folder):
    _, meant = tables(folder)
    write_tsv(folder / "start.tsv", [{"region": f"r{number}", "parcel": 1 + number // 8} for number in range(24)])
    return ["--atlas", "start.tsv"], meant | FITTED | {"rois": {"regions": {"parcels": "start.tsv"}}}


def many_labels(folder):
    _, meant = tables(folder)
    labels = [f"region_{number}" for number in range(100)]
    return ["--labels", *labels], meant | {"rois": {"regions": {"labels": labels}}}


FOLDERS = [fmriprep_volumes, no_atlas, named_atlas, two_files_and_meshes, long_paths, hcp, spm]
FOLDERS += [tables, tables_and_networks, many_labels]


def assert_fits_on_a_screen(text):
    lines = text.splitlines()
    assert len(lines) <= 30, text
    assert max(map(len, lines)) <= 120, text


@pytest.mark.parametrize("write_folder", FOLDERS)
def test_the_file_is_short_and_means_what_was_found(tmp_path, write_folder):
    flags, meant = write_folder(tmp_path)
    assert main(["init", "data", *flags]) == 0
    study = tmp_path / "study.yaml"
    assert_fits_on_a_screen(study.read_text())
    assert read_settings([study]) == merge([(meant, tmp_path)], study)
    assert "`shrinkparc options`" in study.read_text()


def test_the_manual_shows_what_init_writes(tmp_path):
    flags, _ = named_atlas(tmp_path)
    assert main(["init", "data", *flags]) == 0
    assert f"```yaml\n{(tmp_path / 'study.yaml').read_text()}```" in (ROOT / "docs/configuration.md").read_text()


LABELS = st.text("ab01-", min_size=1, max_size=12).map("x{}".format)
PATHS = st.lists(st.text("aé1 _.#:,'\"\\[{", min_size=1, max_size=20), min_size=1, max_size=10).map("/".join)


@given(paths=st.lists(PATHS, min_size=6, max_size=6), label=LABELS, sessions=st.lists(LABELS, min_size=1, max_size=10))
def test_the_fullest_study_fits_and_reads_back_whatever_its_paths(paths, label, sessions):
    entities = ("format", "task", "hash", "space", "cohort", "res", "den", "hemi", "desc", "part", "echo", "rec", "acq")
    options = {
        "bids": {"root": paths[0]} | dict.fromkeys(entities, label),
        "tr": None,
        "output": "results",
        "rois": {"null": {"image": paths[1:3], "labels": ["01", "no", "None", label], "lookup": paths[3]}},
        "mesh": {"left": paths[4], "right": paths[5]},
        "preprocessing": dict.fromkeys([*RECIPE, "smoothing_fwhm"], label),
        "shrinkage": {"design": "all-data", "methods": ["guided", "global"], "sessions": sessions},
        "parcellation": {"algorithm": "refine", "k": "atlas"},
    }
    text = lay_out(["one", "two"], options, {"bids.task": "also here: " + "a task, " * 40, "preprocessing": "why"})
    assert_fits_on_a_screen(text)
    assert parse_yaml(text, "study") == options
    assert yaml.safe_load(text)["rois"]["null"]["labels"] == ["01", "no", "None", label]


def test_the_options_command_names_every_option(capsys):
    assert main(["options"]) == 0
    words = set(re.findall(r"\w+", capsys.readouterr().out))
    assert {name.rpartition(".")[2] for name in schema.option_names(schema.load("study"))} <= words


@pytest.mark.parametrize(
    ("atlas", "flag"),
    [
        ("schaefer400", "--lookup names.tsv"),
        ("start.tsv", "--lookup names.tsv"),
        ("start.tsv", "--structure cortex_left"),
    ],
)
def test_a_flag_that_the_atlas_cannot_take_is_refused(tmp_path, capsys, atlas, flag):
    tables_and_networks(tmp_path)
    write_tsv(tmp_path / "names.tsv", [{"index": 1, "name": "visual"}])
    assert main(["init", "data", "--atlas", atlas, *flag.split()]) == 1
    error = capsys.readouterr().err
    assert flag.split()[0] in error
    assert atlas in error
    assert not list(tmp_path.glob("study*"))


def test_a_lookup_for_tables_of_regions_gets_a_warning(tmp_path, capsys):
    tables(tmp_path)
    write_tsv(tmp_path / "names.tsv", [{"index": 1, "name": "visual"}])
    assert main(["init", "data", "--lookup", "names.tsv"]) == 0
    assert "lookup has no effect" in capsys.readouterr().out
