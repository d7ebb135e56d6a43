"""fMRIPrep, whose series are preprocessed and not denoised, unless by ICA-AROMA."""

from pathlib import Path

from shrinkparc.readers import formats
from shrinkparc.readers.names import parse
from shrinkparc.study.pipelines.recognition import ICA, INDIVIDUAL_SPACE, RecognisedSeries


def recognise(path: Path) -> RecognisedSeries | None:
    """Recognise a `_bold` file that is `desc-preproc`, cleaned by AROMA, or on a surface, where it has no desc."""
    name = parse(path)
    entities = name.entities
    kind = formats.kind_of(path)
    if name.suffix != "bold" or kind == "table":
        return None
    desc = entities.get("desc")
    on_surface = kind in ("cifti", "gifti") and "sub" in entities and "space" in entities and desc is None
    aroma = "AROMA" in (desc or "")
    if not (desc == "preproc" or on_surface or aroma):
        return None
    return RecognisedSeries(
        pipeline="fMRIPrep",
        version=" ".join(name.labels("space", "res", "den", "desc").values()),
        subject=entities.get("sub", ""),
        session=entities.get("ses", ""),
        task=entities.get("task", ""),
        space=entities.get("space", INDIVIDUAL_SPACE if kind == "volume" else ""),  # none is the subject's own grid
        done=(ICA,) if aroma else (),
    )
