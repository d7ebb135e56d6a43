"""BIDS names."""

from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from shrinkparc.readers import formats
from shrinkparc.readers.names import Name, parse

LABEL = st.from_regex("[A-Za-z0-9+]{1,8}", fullmatch=True)


@given(st.dictionaries(st.from_regex("[a-z]{2,6}", fullmatch=True), LABEL), st.sampled_from(["nii.gz", "func.gii"]))
def test_a_valid_name_gives_back_its_parts(entities, extension):
    name = "_".join([*map("-".join, entities.items()), f"bold.{extension}"])
    assert parse(f"sub-9/a.b_c/{name}") == Name(entities, "bold", extension)
    assert parse(name).labels(*entities) == entities


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("space-fsLR_bold.nii", {"space": "fsLR"}),
        ("subspace-x_bold.nii", {}),
        ("sub-1_task-rest.nii.gz", {"task": "rest"}),
        ("sub-1_task-rest-2_acq-0.8mm_space-MNI_bold.nii", {"task": "rest", "space": "MNI"}),
        ("sub-1_task-{}_bold.nii", {}),
    ],
)
def test_names_that_are_nearly_valid(name, expected):
    assert parse(name).labels("task", "space") == expected


@pytest.mark.parametrize("name", ["run.1", "run.1.nii.gz", "run.1.NII.GZ", "run.1.dtseries.nii", "run.1.HEAD"])
def test_a_stem_lacks_the_ending_in_any_case(name):
    assert formats.stem(Path(name)) == "run.1"
