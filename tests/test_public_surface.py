"""Everything public is frozen once released. Adding a name means adding it here; nothing here may change or go."""

import dataclasses
import inspect
import pickle
import pkgutil
import subprocess
import sys

import pandas as pd
import polars as pl
import pytest

import fdr_frames
from fdr_frames import FdrWarning, InputError, methods, simulate

COMMON = "alpha=0.05, over=None, where=None, scale='p', name=None, prefix='', details=False"
LEARNING = f"{COMMON}, assume_complete=False, check=True"
OTHER = COMMON.replace(" scale='p',", "")
MAKING = "over=None, where=None, name=None, prefix=''"
REPORT = "over=None, where=None, scale='p'"
PLOT = "where=None, scale='p', assume_complete=False, check=True, ax=None"
GBH = "group=None, pi0=None, lam=0.5, z=None"
VERBS = {
    "bh": f"p=None, *, weights=None, cost=None, n_tests=None, {LEARNING}",
    "adjust": f"p=None, *, method='bh', weights=None, n_tests=None, {LEARNING}",
    "qvalue": f"p=None, *, pi0='smoother', lam=None, pfdr=False, {LEARNING}",
    "adaptive": f"p=None, *, method='storey_alpha', cost=None, block=None, {LEARNING}",
    "gbh": f"p=None, *, {GBH}, {LEARNING}",
    "sgbh": f"p=None, *, {GBH}, select='ks', select_alpha=0.025, unselected='drop', {LEARNING}",
    "wo": f"p=None, *, group=None, pi0='lowest_slope_2000', z=None, {LEARNING}",
    "clfdr": f"p=None, *, group=None, z=None, null='theoretical', lfdr=None, gamma=0.1, {LEARNING}",
    "gmk": "p=None, *, group=None, covariate=None, model='mixture', stretch='auto', denominator=None, digits=None, "
    f"independent=False, {LEARNING}",
    "ihw": f"p=None, *, covariate=None, group=None, block=None, method='storey_alpha', folds=5, independent=False, "
    f"{LEARNING}",
    "two_level": f"p=None, *, group=None, {LEARNING}",
    "accumulate": f"p=None, *, order=None, h='forwardstop', descending=False, denominator=None, {LEARNING}",
    "ebh": f"e=None, *, scale='e', {OTHER}",
    "decoy": f"score=None, *, decoy=None, spectrum=None, descending=True, {OTHER}",
    "knockoff": f"statistic=None, *, {OTHER}",
    "fisher": f"a=None, b=None, c=None, d=None, *, alternative='two-sided', method='ahsd', {OTHER}",
    "binomial": f"successes=None, trials=None, *, rate=0.5, alternative='two-sided', method='ahsd', {OTHER}",
    "enrichment": f"overlap=None, *, set_size=None, n_drawn=None, universe=None, n_tests=None, method='ahsd', {OTHER}",
    "maxt": f"statistic=None, *, null=None, alternative='two-sided', {OTHER}",
    "empirical_p": f"statistic=None, *, null=None, pool=True, alternative='two-sided', {MAKING}",
    "empirical_null": f"z=None, *, group=None, method='efron', {MAKING}",
    "online": f"p=None, *, order=None, method='lond', {LEARNING}",
    "p_values": "statistic=None, *, se=None, null_value=0, dist='normal', df=None, alternative='two-sided', "
    "name=None, prefix=''",
    "intervals": "estimate=None, *, se=None, df=None, selected='rejected', alpha=None, n_tests=None, over=None, "
    "where=None, name=None, prefix=''",
    "dose_response": "*, control, low, high, max_partitions=10000, rng=0, name=None, prefix=''",
}
CHECKED = "decoy knockoff fisher binomial enrichment empirical_p empirical_null intervals"
VERBS |= {verb: f"{VERBS[verb]}, check=True" for verb in CHECKED.split()}
WIDE = "bh adjust qvalue adaptive gbh sgbh wo clfdr gmk ihw two_level accumulate online ebh knockoff"
VERBS |= {verb: f"{VERBS[verb]}, pool=False" for verb in WIDE.split()}
REPORTS = {
    "pi0": f"p=None, method='right_boundary', z=None, *, {REPORT}, assume_complete=False, check=True",
    "estimate": f"p=None, threshold=None, pi0='storey', *, {REPORT}, assume_complete=False, check=True",
    "combine": f"p=None, group=None, n_tests=None, *, method='simes', weights=None, at_least=1, {REPORT}, "
    "prefix='', assume_complete=False, check=True",
    "bound": f"p=None, *, selected='rejected', confidence=0.95, group=None, n_tests=None, {REPORT}, "
    "assume_complete=False, check=True",
    "summary": f"p=None, alpha=None, prefix=None, *, n_tests=None, {REPORT}, check=True",
    "compare": "p=None, group=None, covariate=None, order=None, alpha=(0.05, 0.1), *, block=None, descending=False, "
    f"denominator=None, independent=False, {REPORT}, assume_complete=False, check=True",
    "diagnose": f"p=None, group=None, order=None, *, covariate=None, {REPORT}, weights=None",
}
PLOTS = {
    "histogram": "p=None, *, group=None, bins=20, pi0='right_boundary', where=None, scale='p', ax=None",
    "histograms": "p=None, *, group=None, covariate=None, over=None, strata=4, bins=20, pi0='right_boundary', "
    "where=None, scale='p'",
    "qq": "p=None, *, group=None, where=None, scale='p', ax=None",
    "discoveries": "p=None, *, group=None, covariate=None, order=None, block=None, methods=None, "
    f"alpha=(0.01, 0.025, 0.05, 0.1, 0.15, 0.2), descending=False, denominator=None, independent=False, {PLOT}",
    "thresholds": f"p=None, *, group=None, covariate=None, block=None, method='gmk', alpha=0.05, {PLOT}, **settings",
    "path": f"p=None, *, group=None, covariate=None, order=None, alpha=0.05, descending=False, {PLOT}, **settings",
}
SETTINGS = {
    **dict.fromkeys(["BH", "BY", "Bonferroni", "Holm", "Sidak", "HolmSidak", "Hochberg", "Hommel", "Unadjusted"], ""),
    **dict.fromkeys(["Method", "StoreyAlpha", "Sharpened", "Gavrilov", "LowestSlope2000", "ForwardStop"], ""),
    **dict.fromkeys(["BR1S", "BR2S", "BKYBR", "Tail"], "lam"),
    **dict.fromkeys(["Bootstrap", "BootstrapSTS"], "grid"),
    **dict.fromkeys(["Normal", "Beta"], "lam tolerance refits"),
    **dict.fromkeys(["SeqStep", "HingeExp"], "c plus"),
    **dict.fromkeys(["LOND", "LORD"], ""),
    "SAFFRON": "lam",
    "ADDIS": "lam tau",
    "Shape": "prior",
    "BKY": "deflate",
    "AORC": "eta",
    "BRHolm": "shape share",
    "BRDependent": "shape share kappa",
    "Storey": "lam truncate",
    "RightBoundary": "grid kappa stop",
    "LowestSlope": "every kappa tau",
    "QuantileBoundary": "bins kappa tau",
    "Quantile": "k bounded kappa tau",
    "HeesenJanssen": "grid weights",
    "Oracle": "pi0",
    "Smoother": "grid df",
    "Jin": "gamma",
    "Mixture": "shifts shrinkage bins",
    "KnownLfdr": "f",
    "Accumulation": "h c plus",
    "Guarantee": "controls kind dependence source note",
}


def public(thing):
    return {name for name in dir(thing) if not name.startswith("_")}


def signature(function):
    given = inspect.signature(function)
    bare = [each.replace(annotation=each.empty) for each in given.parameters.values()]
    return str(given.replace(parameters=bare, return_annotation=given.empty))[1:-1]


def test_the_package_and_its_modules():
    names = {"FdrWarning", "InputError", "fdr", "methods", "read", "scan", "set_threads", "simulate"}
    assert set(fdr_frames.__all__) == names | {"__version__"}
    assert public(fdr_frames) - {"dask"} == names
    modules = {module.name for module in pkgutil.iter_modules(fdr_frames.__path__)}
    assert {name for name in modules if not name.startswith("_")} == {"dask", "methods", "simulate"}
    assert public(methods) == set(methods.__all__) == {*SETTINGS, "catalogue", "describe"}
    designs = {"study", "grouped_study", "covariate_study", "ordered_study", "dose_study", "example_study"}
    designs |= {"shared_control_study", "cohort_study"}
    assert public(simulate) == designs | {"AR1", "Blocks", "Equicorrelated", "evaluate", "resampled_study", "verb"}
    assert issubclass(InputError, ValueError)
    assert issubclass(FdrWarning, UserWarning)


def test_the_accessors(tmp_path):
    pd.DataFrame({"p": [0.5]}).to_parquet(tmp_path / "p.parquet")
    tables = [pd.DataFrame().fdr, pd.Series().fdr, pl.LazyFrame().fdr, fdr_frames.scan(tmp_path), fdr_frames.fdr([])]
    tables += [pd.DataFrame({"g": []}).groupby("g").fdr, pl.DataFrame({"g": []}).group_by("g").fdr]
    for accessor in tables:
        assert {name: signature(getattr(accessor, name)) for name in public(accessor) - {"plot"}} == VERBS | REPORTS
        assert {name: signature(getattr(accessor.plot, name)) for name in public(accessor.plot)} == PLOTS
    assert public(pl.col("p").fdr) == {*VERBS, "pi0", "combine"}
    assert signature(fdr_frames.scan) == "source, *, memory_limit='1GB', columns=None, filesystem=None, temp_dir=None"
    assert signature(tables[3].bh("p").write) == "path, *, only_rejected=False, overwrite=False, progress=None"


@pytest.mark.parametrize("name", SETTINGS)
def test_the_settings_of_each_value(name):
    kind = getattr(methods, name)
    assert list(inspect.signature(kind).parameters) == SETTINGS[name].split()
    assert public(kind) <= {*SETTINGS[name].split(), "guarantee"}


def test_the_names_of_methods():
    assert methods.catalogue().groupby("verb").name.agg(" ".join).to_dict() == {
        "adjust": "bh bonferroni by hochberg holm holm_sidak hommel none shape sidak",
        "adaptive": "aorc bky bky_br bootstrap bootstrap_sts br1s br2s br_dependent br_holm gavrilov heesen_janssen "
        "jin lowest_slope lowest_slope_2000 quantile quantile_boundary quantile_bounded right_boundary "
        "sharpened smoother storey storey_alpha tail tsbh",
        "accumulate": "forwardstop hingeexp seqstep seqstep+",
        "fisher": "ahsd ahsu discrete_by hsd hsu",
        **{verb: verb for verb in ["binomial", "enrichment", "maxt"]},
        "online": "addis lond lord saffron",
        "gmk": "beta mixture normal",
        "ihw": "ihw ihw_bh ihw_bonferroni ihw_by",
        **{verb: verb for verb in ["qvalue", "gbh", "sgbh", "wo", "clfdr", "two_level", "ebh", "knockoff", "decoy"]},
    }


def test_a_name_is_short_for_a_frozen_value_that_can_be_pickled():
    by_name = methods.catalogue().set_index("name").method
    assert by_name["storey"] == methods.Storey() != methods.Storey(lam=0.3)
    assert by_name["seqstep+"] == methods.SeqStep(c=2, plus=True)
    assert len({pickle.loads(pickle.dumps(method)) for method in by_name} | set(by_name)) == len(by_name)
    with pytest.raises(dataclasses.FrozenInstanceError):
        methods.Storey().lam = 0.3


@pytest.mark.slow
def test_importing_the_package_loads_nothing_slow_or_optional():
    code = "import sys, fdr_frames; print(*{name.split('.')[0] for name in sys.modules})"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert {"pandas", "polars"} <= set(loaded)
    assert not {"scipy", "dask", "matplotlib", "click", "openpyxl", "xarray"} & set(loaded)
