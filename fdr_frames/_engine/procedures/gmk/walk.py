"""From masked lines to their q-values: the steps in turn, with or without the guard."""

from fdr_frames._engine.core.tests import Context, Results
from fdr_frames._engine.kernels.arrays import Ints
from fdr_frames._engine.kernels.parallel import gather
from fdr_frames._engine.kernels.sorting import Sorted
from fdr_frames._engine.procedures.gmk import details, steps
from fdr_frames._engine.procedures.gmk.barrier import Masked, Model
from fdr_frames._engine.procedures.gmk.guard import Guard
from fdr_frames._engine.procedures.gmk.mixture import MixtureModel
from fdr_frames._engine.procedures.gmk.sides import Sides


def needs_model(masked: Masked, context: Context) -> bool:
    """With one cell in a family, every model unmasks by u alone."""
    return bool(masked.count.any()) and (len(masked.cells.family) > len(masked.u) or "lfdr" in context.details)


def walk(masked: Masked, sides: Sides, origin: Ints, model: Model | None, guarded: bool, context: Context) -> Results:
    """Return the results of each line's candidates, with each line at its `origin`.

    "by_mirror" is how many tests the mirror alone would reject.
    """
    guard = None
    if guarded and masked.count.any():
        guard = Guard(masked, model.table_of_every_cell() if isinstance(model, MixtureModel) else None)
    path = steps.unmask(masked, sides, model, guard)
    listing = steps.by_mirror(path, sides, masked)
    s = masked.mask.stretch
    found: Results = {"by_mirror": steps.rejections(listing, s, context.alpha)}
    if "held_back" in context.details:
        found["held_back"] = details.first_candidates(listing, found["by_mirror"], origin)
    if guard:
        steps.against_shared_factor(listing, sides, guard)
        if guard.doubts_a_group():
            steps.against_lucky_groups(listing, guard)
    fdp = steps.estimated_fdp(listing, s)

    restore = Sorted(masked.u, gather(origin, path.places)).restore
    found["q"] = restore(steps.q_values(listing, fdp))
    if "held_back" in context.details:
        found["held_back"] &= found["q"] > context.alpha
    if "fdp_estimate" in context.details:
        found |= {name: restore(values) for name, values in details.along_path(listing, fdp).items()}
    return found
