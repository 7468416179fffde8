# Time survreg on the data in a CSV file. Prints seconds a call, then the last fit's log-likelihood.
# Arguments: file, distribution, "survreg" or "survreg.fit", rounds. Each value of `run` is one call.
suppressMessages(library(survival))
args <- commandArgs(trailingOnly = TRUE)
data <- read.csv(args[1], colClasses = "numeric")
runs <- split(data, data$run)
law <- survreg.distributions[[args[2]]]
base <- survreg.distributions[[law$dist]]
control <- survreg.control()

fit_one <- if (args[3] == "survreg") {
  function(d) survreg(Surv(time, failed) ~ stress, d, dist = args[2])$loglik[2]
} else {
  function(d) {
    fit <- survreg.fit(cbind(1, d$stress), cbind(log(d$time), d$failed), NULL, NULL, NULL, control,
                       dist = base, scale = 0, nstrat = 1, strata = 0)
    fit$loglik[2] - sum(log(d$time[d$failed == 1]))
  }
}

if (nrow(runs[[1]]) < 1000) for (i in 1:20) fit_one(runs[[1]])
best <- Inf
for (round in seq_len(as.integer(args[4]))) {
  best <- min(best, system.time(for (d in runs) llf <- fit_one(d))[["elapsed"]])
}
cat(format(best / length(runs), digits = 8), format(llf, digits = 15), "\n")
