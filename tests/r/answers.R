# Makes small inputs, and writes them with R's answers to answers.json. From the project's root:
#
#     apt install r-bioc-qvalue r-bioc-multtest r-cran-mutoss r-cran-metap r-cran-jsonlite
#     Rscript tests/r/answers.R

suppressMessages({
  library(qvalue)
  library(mutoss)
  library(metap)
  library(multtest)
})
set.seed(1)
alpha <- 0.05

one_sided <- function(m, signals, shift) signif(sample(pnorm(-rnorm(m) - shift * (seq_len(m) <= signals))), 6)

on_p_values <- function(p) {
  methods <- c("bonferroni", "holm", "hochberg", "hommel", "BH", "BY")
  rejected <- function(result) which(as.logical(result$rejected)) - 1
  list(
    p = p,
    adjusted = sapply(methods, function(method) p.adjust(p, method), simplify = FALSE),
    adjusted_of_1000 = sapply(c("holm", "BH", "BY"), function(method) p.adjust(p, method, n = 1000), simplify = FALSE),
    q_smoother = qvalue(p)$qvalues,
    q_half = qvalue(p, lambda = 0.5)$qvalues,
    q_half_pfdr = qvalue(p, lambda = 0.5, pfdr = TRUE)$qvalues,
    q_bootstrap = qvalue(p, pi0.method = "bootstrap")$qvalues,
    rejected = lapply(list(
      shape = BlaRoq(p, alpha, silent = TRUE),
      br1s = indepBR(p, alpha, lambda = 1, silent = TRUE),
      br2s = twostageBR(p, alpha, lambda = 1, silent = TRUE),
      gavrilov = multiple.down(p, alpha),
      bky = two.stage(p, alpha),
      lowest_slope_2000 = adaptiveBH(p, alpha, silent = TRUE)
    ), function(result) I(rejected(result)))
  )
}

studies <- list(
  sparse = one_sided(150, 12, 3),
  dense = one_sided(150, 80, 2.5),
  tied = pmax(round(one_sided(150, 50, 2.5), 3), 1e-4) * 0.9999
)

groups <- replicate(8, one_sided(5, 2, 1.5), simplify = FALSE)
combined <- list(
  p = groups,
  fisher = sapply(groups, function(p) sumlog(p)$p),
  stouffer = sapply(groups, function(p) as.numeric(sumz(p)$p)),
  tippett = sapply(groups, function(p) minimump(p)$p)
)

sides <- c("two.sided", "less", "greater")
for_each_side <- function(rows, test) {
  sapply(sides, function(side) apply(rows, 1, function(row) test(row, side)$p.value), simplify = FALSE)
}
tables <- matrix(rpois(80, c(2, 9, 30, 5)), ncol = 4, byrow = TRUE) + 1
trials <- rpois(20, 15) + 1
coins <- cbind(rbinom(20, trials, 0.45), trials)
sizes <- sample(5:80, 20)
hits <- rbinom(20, sizes, 0.1)
counts <- list(
  tables = tables,
  fisher = for_each_side(tables, function(row, side) fisher.test(matrix(row, 2, byrow = TRUE), alternative = side)),
  coins = coins,
  binomial = for_each_side(coins, function(row, side) binom.test(row[1], row[2], 0.3, alternative = side)),
  sets = cbind(hits, sizes),
  enrichment = phyper(hits - 1, sizes, 1000 - sizes, 60, lower.tail = FALSE)
)

# With four samples an arm, multtest goes through all 70 relabellings.
arm <- rep(0:1, each = 4)
samples <- round(matrix(rnorm(96), 12) + outer(c(5, 4, 3, rep(0, 9)), arm), 4)
invisible(capture.output(stepped <- mt.maxT(samples, arm, test = "t.equalvar", B = 0)))
permuted <- list(samples = samples, maxt = stepped$adjp[order(stepped$index)], raw = stepped$rawp[order(stepped$index)])

packages <- c("base", "qvalue", "mutoss", "metap", "multtest")
answers <- list(
  versions = sapply(packages, function(name) as.character(packageVersion(name)), simplify = FALSE),
  studies = lapply(studies, on_p_values), combined = combined, counts = counts, permuted = permuted
)
jsonlite::write_json(answers, "tests/r/answers.json", digits = I(15), auto_unbox = TRUE, pretty = TRUE)
