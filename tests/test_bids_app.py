from studies import Results, box, command, write_image
from trees import fmriprep


def test_participants_then_the_group_then_newcomers_with_its_prior(tmp_path):
    fmriprep(tmp_path / "fmriprep", subjects=3, sessions=1)
    write_image(tmp_path / "mask.nii.gz", box())

    def app(*words, **options):
        return command("shrinkparc-bids", "fmriprep", *words, "--cores", 2, cwd=tmp_path, **options)

    assert "No ROI is given" in app("out", "group", ok=False)
    assert "Choose another `output`" in app("fmriprep", "group", "--roi", "mask.nii.gz", ok=False)
    app("out", "participant", "--participant_label", "sub-02", "--roi", "mask.nii.gz", "--k", 3)
    (factors,) = (tmp_path / "out").glob("work/*/*_factors.npz")
    made = factors.stat().st_mtime_ns
    assert not (tmp_path / "out" / "prior").exists()
    assert "report.html" in app("out", "group")
    assert factors.stat().st_mtime_ns == made
    cohort = Results(tmp_path / "out")
    assert (set(cohort.table().subject), set(cohort.table().k)) == ({"01", "02", "03"}, {3})
    app("new", "participant", "--participant-label", "01", "--prior", "out/prior", "--k", 3)
    app("new", "participant", "--participant-label", "03")
    assert Results(tmp_path / "new").maps() == {
        name: data for name, data in cohort.maps().items() if "sub-02" not in name
    }
