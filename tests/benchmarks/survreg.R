# Time survreg on a CSV file, in which each value of `run` is the data of one call.
# Arguments: the file, the distribution, and "survreg" or "survreg.fit". For each line of input it
# makes all the calls, and prints the seconds a call and the last fit's log-likelihood.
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
input <- file("stdin", "r")
while (length(readLines(input, 1))) {
  began <- Sys.time()
  for (d in runs) llf <- fit_one(d)
  seconds <- as.numeric(Sys.time() - began, units = "secs")
  cat(format(seconds / length(runs), digits = 8), format(llf, digits = 15), "\n")
  flush(stdout())
}
