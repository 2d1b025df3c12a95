"""The works that the procedures cite, and their citations in a text."""

import re
from functools import cache

from fdr_frames._api.describe.prose import listing

# One work to a paragraph: authors (year). Title. Journal, volume, pages.
_WORKS = """
Anderson, M. L. (2008). Multiple inference and gender differences in the effects of early intervention: a reevaluation
of the Abecedarian, Perry Preschool, and Early Training Projects. Journal of the American Statistical Association, 103,
1481-1495.

Barber, R. F. and Candès, E. J. (2015). Controlling the false discovery rate via knockoffs. Annals of Statistics, 43,
2055-2085.

Benjamini, Y. and Bogomolov, M. (2014). Selective inference on multiple families of hypotheses. Journal of the Royal
Statistical Society, Series B, 76, 297-318.

Benjamini, Y. and Heller, R. (2008). Screening for partial conjunction hypotheses. Biometrics, 64, 1215-1222.

Benjamini, Y. and Hochberg, Y. (1995). Controlling the false discovery rate: a practical and powerful approach to
multiple testing. Journal of the Royal Statistical Society, Series B, 57, 289-300.

Benjamini, Y. and Hochberg, Y. (1997). Multiple hypotheses testing with weights. Scandinavian Journal of Statistics,
24, 407-418.

Benjamini, Y. and Hochberg, Y. (2000). On the adaptive control of the false discovery rate in multiple testing with
independent statistics. Journal of Educational and Behavioral Statistics, 25, 60-83.

Benjamini, Y., Krieger, A. M. and Yekutieli, D. (2006). Adaptive linear step-up procedures that control the false
discovery rate. Biometrika, 93, 491-507.

Benjamini, Y. and Yekutieli, D. (2001). The control of the false discovery rate in multiple testing under dependency.
Annals of Statistics, 29, 1165-1188.

Benjamini, Y. and Yekutieli, D. (2005). False discovery rate-adjusted multiple confidence intervals for selected
parameters. Journal of the American Statistical Association, 100, 71-81.

Blanchard, G. and Roquain, E. (2008). Two simple sufficient conditions for FDR control. Electronic Journal of
Statistics, 2, 963-992.

Blanchard, G. and Roquain, E. (2009). Adaptive false discovery rate control under independence and dependence. Journal
of Machine Learning Research, 10, 2837-2871.

Cai, T. T. and Sun, W. (2009). Simultaneous testing of grouped hypotheses: finding needles in multiple haystacks.
Journal of the American Statistical Association, 104, 1467-1481.

Chen, X. and Sarkar, S. K. (2019). A grouped, selectively weighted false discovery rate procedure. Preprint,
arXiv:1908.05319.

Devlin, B. and Roeder, K. (1999). Genomic control for association studies. Biometrics, 55, 997-1004.

Döhler, S. (2018). A discrete modification of the Benjamini-Yekutieli procedure. Econometrics and Statistics, 5,
137-147.

Döhler, S., Durand, G. and Roquain, E. (2018). New FDR bounds for discrete and heterogeneous tests. Electronic Journal
of Statistics, 12, 1867-1900.

Dunn, O. J. (1961). Multiple comparisons among means. Journal of the American Statistical Association, 56, 52-64.

Efron, B. (2007). Size, power and false discovery rates. Annals of Statistics, 35, 1351-1377.

Elias, J. E. and Gygi, S. P. (2007). Target-decoy search strategy for increased confidence in large-scale protein
identifications by mass spectrometry. Nature Methods, 4, 207-214.

Finner, H., Dickhaus, T. and Roters, M. (2009). On the false discovery rate and an asymptotically optimal rejection
curve. Annals of Statistics, 37, 596-618.

Fisher, R. A. (1932). Statistical Methods for Research Workers, 4th edition. Edinburgh: Oliver and Boyd.

Gavrilov, Y., Benjamini, Y. and Sarkar, S. K. (2009). An adaptive step-down procedure with proven FDR control under
independence. Annals of Statistics, 37, 619-629.

Genovese, C. R., Roeder, K. and Wasserman, L. (2006). False discovery control with p-value weighting. Biometrika, 93,
509-524.

Goeman, J. J., Meijer, R. J., Krebs, T. J. P. and Solari, A. (2019). Simultaneous control of all false discovery
proportions in large-scale multiple hypothesis testing. Biometrika, 106, 841-856.

Goeman, J. J. and Solari, A. (2011). Multiple testing for exploratory research. Statistical Science, 26, 584-597.

G'Sell, M. G., Wager, S., Chouldechova, A. and Tibshirani, R. (2016). Sequential selection procedures and false
discovery rate control. Journal of the Royal Statistical Society, Series B, 78, 423-444.

Heesen, P. and Janssen, A. (2016). Dynamic adaptive multiple tests with finite sample FDR control. Journal of
Statistical Planning and Inference, 168, 38-51.

Hochberg, Y. (1988). A sharper Bonferroni procedure for multiple tests of significance. Biometrika, 75, 800-802.

Holland, B. S. and Copenhaver, M. D. (1987). An improved sequentially rejective Bonferroni test procedure. Biometrics,
43, 417-423.

Holm, S. (1979). A simple sequentially rejective multiple test procedure. Scandinavian Journal of Statistics, 6,
65-70.

Hommel, G. (1988). A stagewise rejective multiple test procedure based on a modified Bonferroni test. Biometrika, 75,
383-386.

Hu, J. X., Zhao, H. and Zhou, H. H. (2010). False discovery rate control with groups. Journal of the American
Statistical Association, 105, 1215-1227.

Ignatiadis, N. and Huber, W. (2021). Covariate powered cross-weighted multiple testing. Journal of the Royal
Statistical Society, Series B, 83, 720-751.

Ignatiadis, N., Klaus, B., Zaugg, J. B. and Huber, W. (2016). Data-driven hypothesis weighting increases detection
power in genome-scale multiple testing. Nature Methods, 13, 577-580.

Javanmard, A. and Montanari, A. (2015). On online control of false discovery rate. Preprint, arXiv:1502.06197.

Javanmard, A. and Montanari, A. (2018). Online rules for control of false discovery rate and false discovery
exceedance. Annals of Statistics, 46, 526-554.

Jin, J. (2008). Proportion of non-zero normal means: universal oracle equivalences and uniformly consistent
estimators. Journal of the Royal Statistical Society, Series B, 70, 461-493.

Jin, J. and Cai, T. T. (2007). Estimating the null and the proportion of non-null effects in large-scale multiple
comparisons. Journal of the American Statistical Association, 102, 495-506.

Lei, L. and Fithian, W. (2018). AdaPT: an interactive procedure for multiple testing with side information. Journal of
the Royal Statistical Society, Series B, 80, 649-679.

Li, A. and Barber, R. F. (2017). Accumulation tests for FDR control in ordered hypothesis testing. Journal of the
American Statistical Association, 112, 837-849.

Liang, K. and Nettleton, D. (2012). Adaptive and dynamic adaptive procedures for false discovery rate control and
estimation. Journal of the Royal Statistical Society, Series B, 74, 163-182.

Liu, Y. and Xie, J. (2020). Cauchy combination test: a powerful test with analytic p-value calculation under arbitrary
dependency structures. Journal of the American Statistical Association, 115, 393-402.

MacDonald, P. W. (2018). Controlling the false discovery rate with dynamic adaptive procedures and of grouped
hypotheses. Master's thesis, University of Waterloo.

Meijer, R. J., Krebs, T. J. P. and Goeman, J. J. (2019). Hommel's procedure in linear time. Biometrical Journal, 61,
73-82.

Nandi, S. and Sarkar, S. K. (2018). Adapting BH to one- and two-way classified structures of hypotheses. Preprint,
arXiv:1812.06551.

Phipson, B. and Smyth, G. K. (2010). Permutation p-values should never be zero: calculating exact p-values when
permutations are randomly drawn. Statistical Applications in Genetics and Molecular Biology, 9, Article 39.

Ramdas, A., Yang, F., Wainwright, M. J. and Jordan, M. I. (2017). Online control of the false discovery rate with
decaying memory. Advances in Neural Information Processing Systems, 30, 5650-5659.

Ramdas, A., Zrnic, T., Wainwright, M. J. and Jordan, M. I. (2018). SAFFRON: an adaptive algorithm for online control
of the false discovery rate. Proceedings of Machine Learning Research, 80, 4286-4294.

Sarkar, S. K. (1998). Some probability inequalities for ordered MTP2 random variables: a proof of the Simes
conjecture. Annals of Statistics, 26, 494-504.

Šidák, Z. (1967). Rectangular confidence regions for the means of multivariate normal distributions. Journal of the
American Statistical Association, 62, 626-633.

Simes, R. J. (1986). An improved Bonferroni procedure for multiple tests of significance. Biometrika, 73, 751-754.

Storey, J. D. (2002). A direct approach to false discovery rates. Journal of the Royal Statistical Society, Series B,
64, 479-498.

Storey, J. D., Taylor, J. E. and Siegmund, D. (2004). Strong control, conservative point estimation and simultaneous
conservative consistency of false discovery rates: a unified approach. Journal of the Royal Statistical Society,
Series B, 66, 187-205.

Storey, J. D. and Tibshirani, R. (2003). Statistical significance for genomewide studies. Proceedings of the National
Academy of Sciences, 100, 9440-9445.

Stouffer, S. A., Suchman, E. A., DeVinney, L. C., Star, S. A. and Williams, R. M. (1949). The American Soldier, volume
1: Adjustment during Army Life. Princeton: Princeton University Press.

Strimmer, K. (2008). A unified approach to false discovery rate estimation. BMC Bioinformatics, 9, Article 303.

Tian, J. and Ramdas, A. (2019). ADDIS: an adaptive discarding algorithm for online FDR control with conservative
nulls. Advances in Neural Information Processing Systems, 32, 9388-9396.

Tippett, L. H. C. (1931). The Methods of Statistics. London: Williams and Norgate.

Wang, R. and Ramdas, A. (2022). False discovery rate control with e-values. Journal of the Royal Statistical Society,
Series B, 84, 822-852.

Westfall, P. H. and Young, S. S. (1993). Resampling-Based Multiple Testing: Examples and Methods for p-Value
Adjustment. New York: Wiley.

Wilson, D. J. (2019). The harmonic mean p-value for combining dependent tests. Proceedings of the National Academy of
Sciences, 116, 1195-1200.

Zhao, H. and Zhang, J. (2014). Weighted p-value procedures for controlling FDR of grouped hypotheses. Journal of
Statistical Planning and Inference, 151-152, 90-106.

Zrnic, T., Ramdas, A. and Jordan, M. I. (2021). Asynchronous online testing of multiple hypotheses. Journal of Machine
Learning Research, 22(33), 1-39.
"""

WORKS = [" ".join(work.split()) for work in _WORKS.split("\n\n")]
_ACCENTS = {"Candes": "Candès", "Doehler": "Döhler", "Sidak": "Šidák"}  # the source code spells them without


def accented(text: str) -> str:
    """Spell the authors' names as they do."""
    return re.sub("|".join(_ACCENTS), lambda found: _ACCENTS[found[0]], text)


def in_brackets(source: str) -> str:
    """Turn "Holm (1979); Sidak (1967)" into "(Holm 1979; Sidak 1967)"."""
    return "(" + re.sub(r"\((\d{4})\)", r"\1", source) + ")"


def cited_in(text: str) -> list[str]:
    """Return the works that a text cites as "Author (year)" or "Author year", in the order of the bibliography."""
    citations = _citations()
    found = re.findall("|".join(map(re.escape, citations)), re.sub(r"\((?=\d{4}\))", "", accented(text)))
    return sorted({citations[each] for each in found}, key=WORKS.index)


@cache
def _citations() -> dict[str, str]:
    """Map each way to cite a work to that work. Three or more authors may be named in full, or with "et al."."""
    citations = {}
    for work in WORKS:
        authors, year = work.partition(").")[0].split(" (")
        surnames = re.findall(r"([\w']{2,}), \w\.", authors)
        citations[f"{listing(surnames)} {year}"] = work
        if len(surnames) > 2:
            citations[f"{surnames[0]} et al. {year}"] = work
    return citations
