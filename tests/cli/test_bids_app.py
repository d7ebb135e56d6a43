import re

import pytest
from studies import Results, Study, box, command, write_image
from trees import fmriprep

from shrinkparc.cli import app_settings, bids_app
from shrinkparc.errors import StudyError
from shrinkparc.flow.options import Options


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
    for results, pages in ((cohort, {"01", "02", "03"}), (Results(tmp_path / "new"), {"01", "03"})):
        linked = set(re.findall(r'href="(sub-[^"#]*)', results.page()))
        assert linked == {page.name for page in results.output.glob("sub-*.html")} == {f"sub-{n}.html" for n in pages}


def test_settings_come_from_flags_then_the_configfile_then_the_prior(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fmriprep(tmp_path / "fmriprep", sessions=1, spaces=["space-MNI152NLin2009cAsym", "space-MNI152NLin6Asym"])
    cohort = Study(tmp_path, "volume", subjects=0, scans=None, bids={"root": "fmriprep", "space": "MNI152NLin6Asym"})
    cohort.run()
    (tmp_path / "extra.yaml").write_text("bids: {root: elsewhere, space: T1w, subject: [02]}")

    def settings(*words):
        arguments, rest = bids_app.parser().parse_known_args(["fmriprep", "out", "group", *words])
        return app_settings.settings_of(arguments, Options(rest)).bids

    assert settings("--prior", "results/prior").space == "MNI152NLin6Asym"
    query = settings("--roi", "mask.nii.gz", "--space", "MNI152NLin6Asym", "--configfile", "extra.yaml")
    assert (query.space, query.subject, query.root) == ("MNI152NLin6Asym", ("02",), str(tmp_path / "fmriprep"))
    with pytest.raises(StudyError, match="belong to an atlas"):
        settings("--labels", "3")
    (tmp_path / "out" / "code").mkdir(parents=True)
    (tmp_path / "out" / bids_app.STUDY).write_text("scans: mine.tsv")
    with pytest.raises(StudyError, match="is left as it is"):
        settings("--roi", "mask.nii.gz")


def test_other_apps_spellings(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for way in ("AP", "PA"):
        fmriprep(tmp_path / "fmriprep", extra=f"_acq-{way}")
    (tmp_path / "filter.json").write_text('{"t1w": {}, "bold": {"suffix": "bold", "session": "2", "run": null}}')
    line = (
        "fmriprep out group --roi mask.nii -vv -t rest --nprocs 3 --mem 2G "
        "-w tmp --random-seed 7 --skip_bids_validation"
    )
    arguments, rest = bids_app.parse([*line.split(), "--bids-filter-file", "filter.json", "-n"])
    assert (arguments.verbose, rest) == (True, ["-n", "--resources", "mem_mb=2000", "--cores", "3"])
    told = []
    settings = app_settings.settings_of(arguments, Options(rest), told)
    assert (settings.bids.session, settings.bids.acq, settings.parcellation.seed) == ("2", ("AP", "PA"), 7)
    assert "acq AP and PA" in told[0]
    assert bids_app.parse(["-t", "fmriprep", "out", "group", "-w", "30"])[1] == ["-t", "-w", "30"]


@pytest.mark.parametrize(("flag", "said"), [("--mode", "leave it out"), ("--nprcs", "Did you mean '--nprocs'")])
def test_an_unknown_flag_gets_one_line(capsys, flag, said):
    assert bids_app.main(["in", "out", "group", flag, "linc"]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert said in line
