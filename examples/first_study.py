"""What BH, GMK and an accumulation test find in a simulated study whose true signals are known."""

from fdr_frames import simulate

study = simulate.example_study()
results = {
    'bh(p="pval")': study.fdr.bh(p="pval"),
    'gmk(p="pval", group="cohort")': study.fdr.gmk(p="pval", group="cohort"),
    'gmk(p="pval", covariate="mean_expression")': study.fdr.gmk(p="pval", covariate="mean_expression"),
    'accumulate(p="pval", order="rank")': study.fdr.accumulate(p="pval", order="rank"),
}

print(f"{len(study):,} simulated genes in {study.cohort.nunique()} cohorts, {study.is_signal.sum():,} of them signals.")
print(f"\n{'At alpha = 0.05':<50}{'found':>7}{'true':>7}{'false':>7}")
for call, result in results.items():
    found = result[result.rejected]
    print(f"{call:<50}{len(found):>7}{found.is_signal.sum():>7}{(~found.is_signal).sum():>7}")
