"""Frozen values that choose a method and its settings. A name such as "storey" is short for the default value.

Each value has a `guarantee`. `catalogue()` lists the names, and `describe()` writes a paragraph for a paper.
"""

from fdr_frames._api.describe.lookup import catalogue
from fdr_frames._backends.describing import describe
from fdr_frames._engine.core.method import Guarantee, Method
from fdr_frames._engine.procedures.accumulation import Accumulation, ForwardStop, HingeExp, SeqStep
from fdr_frames._engine.procedures.adaptive import (
    AORC,
    BKY,
    BKYBR,
    BR1S,
    BR2S,
    BRDependent,
    BRHolm,
    Gavrilov,
    Sharpened,
    StoreyAlpha,
)
from fdr_frames._engine.procedures.gmk.models import Beta, KnownLfdr, Mixture, Normal
from fdr_frames._engine.procedures.hommel import Hommel
from fdr_frames._engine.procedures.online.rules import ADDIS, LOND, LORD, SAFFRON
from fdr_frames._engine.procedures.pi0.asymptotic import Bootstrap, BootstrapSTS, Jin, Smoother, Tail
from fdr_frames._engine.procedures.pi0.estimator import Oracle
from fdr_frames._engine.procedures.pi0.grid import HeesenJanssen, RightBoundary, Storey
from fdr_frames._engine.procedures.pi0.ranks import LowestSlope, LowestSlope2000, Quantile, QuantileBoundary
from fdr_frames._engine.procedures.shape import Shape
from fdr_frames._engine.procedures.stepwise import BH, BY, Bonferroni, Hochberg, Holm, HolmSidak, Sidak, Unadjusted

__all__ = [
    "ADDIS",
    "AORC",
    "BH",
    "BKY",
    "BKYBR",
    "BR1S",
    "BR2S",
    "BY",
    "LOND",
    "LORD",
    "SAFFRON",
    "Accumulation",
    "BRDependent",
    "BRHolm",
    "Beta",
    "Bonferroni",
    "Bootstrap",
    "BootstrapSTS",
    "ForwardStop",
    "Gavrilov",
    "Guarantee",
    "HeesenJanssen",
    "HingeExp",
    "Hochberg",
    "Holm",
    "HolmSidak",
    "Hommel",
    "Jin",
    "KnownLfdr",
    "LowestSlope",
    "LowestSlope2000",
    "Method",
    "Mixture",
    "Normal",
    "Oracle",
    "Quantile",
    "QuantileBoundary",
    "RightBoundary",
    "SeqStep",
    "Shape",
    "Sharpened",
    "Sidak",
    "Smoother",
    "Storey",
    "StoreyAlpha",
    "Tail",
    "Unadjusted",
    "catalogue",
    "describe",
]
