"""The estimator's tutorial runs as it is written, on brainspace's real run."""

import nibabel as nib
import numpy as np
import pytest
from nilearn.datasets import load_fsaverage
from nilearn.surface import SurfaceImage
from PIL import Image
from studies import DATA
from trees import write_labels
from tutorials import run_page

NETWORKS = 17


def yeo_or_stand_in(side):
    """Return Yeo's networks if the public data are there, and else a simulated atlas of 17 patches a side."""
    annotation = DATA / "atlas" / "fsaverage5" / f"{side[0]}h.Yeo2011_17Networks_N1000.annot"
    if annotation.exists():
        return nib.freesurfer.read_annot(annotation)[0]
    points = load_fsaverage("fsaverage5").sphere.parts[side].coordinates
    return 1 + (points @ points[:NETWORKS].T).argmax(axis=1)


@pytest.mark.filterwarnings("ignore")
def test_the_tutorial_maps_a_real_run(tmp_path, monkeypatch):
    monkeypatch.setenv("TEMPLATEFLOW_HOME", str(tmp_path))  # tests download nothing, so the atlas is put in the cache
    (tmp_path / "tpl-fsaverage").mkdir()
    names = {0: "unknown"} | {number: f"17Networks_{number}" for number in range(1, NETWORKS + 1)}
    atlas = {side: yeo_or_stand_in(side) for side in ("left", "right")}
    for side, labels in atlas.items():
        name = f"tpl-fsaverage_hemi-{side[0].upper()}_den-10k_atlas-Yeo2011_seg-17n_dseg.label.gii"
        write_labels(tmp_path / "tpl-fsaverage" / name, labels, names)

    variables = run_page("tutorial-estimator.md", tmp_path)
    model = variables["model"]
    (fitted,) = model.labels_imgs_
    assert isinstance(fitted, SurfaceImage)
    assert 0.3 < np.mean(fitted.data.parts["left"] == atlas["left"]) < 0.95
    assert model.validation_.low[0] > 0
    assert "better than the atlas" in model.verdict_
    picture = Image.open(tmp_path / "networks.png").convert("RGB")
    drawn = {"#" + bytes(colour).hex() for _, colour in picture.getcolors(2**24)}
    assert len(drawn & set(model.lut_["color"])) >= 5  # the side view shows only some of the networks
    if (atlas["left"] == 0).any():  # the medial wall fills a fifth of this view, and must not pass for network 1
        pixels = np.asarray(picture)
        of_first = (pixels == tuple(bytes.fromhex(model.lut_["color"][0][1:]))).all(axis=2)
        assert of_first.sum() < 0.12 * (pixels < 255).any(axis=2).sum()
    labels, thickness = (np.ravel(list(image.data.parts.values())) for image in (fitted, variables["thickness"]))
    means = [thickness[labels == label].mean() for label in range(1, NETWORKS + 1)]
    assert np.ravel(variables["by_network"]) == pytest.approx(means, rel=1e-4)
