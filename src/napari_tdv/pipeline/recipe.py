"""The stages that a video may get, in order, and the fitting of them."""

from collections.abc import Sequence
from contextlib import nullcontext

from napari_tdv.pipeline.blocks.workers import working_here
from napari_tdv.pipeline.compiling import compiling_ahead
from napari_tdv.pipeline.draft import Draft
from napari_tdv.pipeline.stage import Kind
from napari_tdv.pipeline.stages.across_z.fitting import AcrossZ
from napari_tdv.pipeline.stages.corrections.survey import CORRECTIONS
from napari_tdv.pipeline.stages.lowrank.stage import LowRank
from napari_tdv.pipeline.stages.sparse.stage import Sparse
from napari_tdv.pipeline.stages.tdv.stage import Solver

STAGES: tuple[Kind, ...] = (
    *CORRECTIONS,
    Solver,
    LowRank,
    Sparse,
    AcrossZ,
)


@working_here()
def fit_stages(draft: Draft, kinds: Sequence[Kind] = ()) -> None:
    """Fit each stage that the request allows, in turn, to what the earlier ones leave."""
    kinds = kinds or STAGES
    request, names = draft.request, [kind.name for kind in kinds]
    if unknown := [name for name in request.recipe or () if name not in names]:
        raise ValueError(
            f"recipe holds the stage {unknown[0]!r}, which this version does not have; "
            f"there are {', '.join(names)}"
        )
    with compiling_ahead() if request.refines else nullcontext():
        for kind in kinds:
            draft.poll()
            if request.allows(kind.name, kind.asked(request)) and kind.name not in draft.ruled_out:
                stage = kind.fit(draft, (request.recipe or {}).get(kind.name, {}))
                if stage is not None:
                    draft.add(stage)
