"""Our reading and writing of a CIFTI file's rows agrees with nibabel's."""

import nibabel as nib
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from nibabel import cifti2
from studies import AFFINE
from trees import write_dtseries

from shrinkparc.derivatives.colours import Named
from shrinkparc.derivatives.images import write_cifti
from shrinkparc.errors import StudyError
from shrinkparc.readers.images.cifti import DenseFile

STRUCTURES = ["CortexLeft", "CortexRight", "ThalamusLeft", "BrainStem", "CerebellumRight"]


def some_models(structures, random):
    """Draw rows of these structures, in no particular order."""
    models = []
    for structure in structures:
        indices = random.permutation(60)[: random.integers(1, 30)]
        if structure.startswith("Cortex"):
            models.append(cifti2.BrainModelAxis.from_surface(indices, 60, structure))
        else:
            voxels = np.column_stack(np.unravel_index(indices, (3, 4, 5)))
            models.append(cifti2.BrainModelAxis(structure, voxels, affine=AFFINE, volume_shape=(3, 4, 5)))
    return sum(models[1:], models[0])


@given(st.lists(st.sampled_from(STRUCTURES), min_size=1, unique=True), st.integers(0, 99))
def test_what_nibabel_wrote_is_read_and_written_back_as_nibabel_reads_it(tmp_path_factory, structures, seed):
    folder = tmp_path_factory.mktemp("cifti")
    models = some_models(structures, np.random.default_rng(seed))
    scan = DenseFile(write_dtseries(folder / "scan.dtseries.nii", seed, 3, models))
    np.testing.assert_array_equal(scan.values().T, nib.load(scan.path).dataobj)
    parcels = [Named(number, f"Größe <{number}> & co", (0, 0, 0)) for number in (1, 2, 3)]
    layout = scan.layout
    with (folder / "maps.dscalar.nii").open("wb") as file:
        write_cifti(file, layout.grid, layout.stored, layout.stored, scan.values(), parcels)
    written = nib.load(folder / "maps.dscalar.nii")
    assert written.header.get_axis(1) == models
    assert written.header.get_axis(0).name[0] == parcels[0].name
    np.testing.assert_array_equal(written.dataobj, scan.values().T)


def test_a_header_that_miscounts_its_rows_is_refused(tmp_path):
    path = write_dtseries(tmp_path / "scan.dtseries.nii", 0)
    path.write_bytes(path.read_bytes().replace(b'IndexCount="36"', b'IndexCount="35"'))
    with pytest.raises(StudyError, match="other rows for CORTEX_LEFT"):
        DenseFile(path)
